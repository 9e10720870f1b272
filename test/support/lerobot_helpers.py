"""A small LeRobot data set."""

import json

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

T = (np.arange(20) / 10).tolist()
PAIRS = [[-x, x] for x in T]


def data_set(folder, version, names=("pan.pos", "lift.pos")):
    columns = {"action": [[9.0, 9.0]] * 20, "observation.state": PAIRS, "timestamp": pa.array(T, pa.float32())}
    runs = [pa.table(columns | {"frame_index": range(20), "episode_index": [number] * 20}) for number in range(3)]
    files = {f"data/chunk-000/episode_{number:06}.parquet": run for number, run in enumerate(runs)}
    if version == 3:
        files = {
            "data/chunk-000/file-000.parquet": pa.concat_tables(runs[:2]),
            "data/chunk-001/file-000.parquet": runs[2],
        }
        files["meta/episodes/chunk-000/file-000.parquet"] = pa.table({"episode_index": range(3), "length": [20] * 3})
    videos = [f"videos/chunk-000/{camera}/episode_{number}.mp4" for camera in "ab" for number in range(3)]
    for name in [*files, *videos, "meta/episodes.jsonl"]:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        pq.write_table(files[name], folder / name) if name in files else (folder / name).write_bytes(b"\0")
    features = {name: {"dtype": "float32", "shape": [2], "names": names} for name in ("action", "observation.state")}
    info = {"codebase_version": f"v{version}.0", "fps": 10, "total_frames": 60, "features": features}
    (folder / "meta/info.json").write_text(json.dumps(info))
    return folder
