"""Files of arrays: the time from file to runs beside a bare read with their library, and the memory for pictures.

The bare read loads just the arrays that the spec uses. The file of pictures takes 2 GB of `TMPDIR` for a while.
"""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import h5py
import numpy as np

from common import Targets, table

from trajcert import read_episodes
from trajcert.spec.model import Spec

RATIO, MEGABYTES = 1.5, 300
SPEC = Spec.model_validate(
    {
        "property": "none",
        "horizon": 60,
        "state": {f"q{joint}": {"column": f"obs/qpos[{joint}]"} for joint in range(7)},
        "table": {"rate": 50},
        "outcome": {"column": "success"},
    }
)
USED, FLAGS = ["obs/qpos", "success"], ["terminals", "timeouts"]
PEAK = """
import sys
from trajcert import read_episodes
from trajcert.spec.model import Spec
from trajcert.survey.recordings import survey
assert len(read_episodes(Spec.model_validate_json(sys.argv[1]), sys.argv[2])) == survey(sys.argv[2]).streams[0].runs
print(next(line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM")))
"""


def runs(number: int, rows: int) -> Iterator[dict[str, np.ndarray]]:
    """Random walks of an arm."""
    random, last = np.random.default_rng(0), np.arange(rows) == rows - 1
    for _ in range(number):
        walks = random.normal(0, 0.01, (3, rows, 7)).cumsum(axis=1).astype(np.float32)
        signals = dict(zip(("obs/qpos", "obs/qvel", "actions"), walks, strict=True))
        yield signals | {"success": last, "terminals": last, "timeouts": last & False}


def write_groups(path: Path, number: int, rows: int, pictures: bool = False, **options: str) -> Path:
    """As robomimic and ManiSkill do."""
    with h5py.File(path, "w") as file:
        for index, run in enumerate(runs(number, rows)):
            for name, values in (run | ({"obs/image": np.ones((rows, 128, 128, 3), "u1")} if pictures else {})).items():
                file.create_dataset(f"data/demo_{index}/{name}", data=values, **options)
    return path


def bare_groups(path: Path) -> object:
    with h5py.File(path) as file:
        return [[group[name][()] for name in USED] for group in file["data"].values()]


def bare_flat(path: Path) -> object:
    with h5py.File(path) if path.suffix == ".h5" else np.load(path) as file:
        return [file[name][()] for name in USED + FLAGS]


def bare_folder(path: Path) -> object:
    return [bare_flat(file) for file in sorted(path.iterdir())]


def cases(folder: Path) -> Iterator[tuple[str, Path, int, Callable[[Path], object]]]:
    """Each layout, with its number of runs and its bare read."""
    yield "HDF5, a group for each run", write_groups(folder / "groups.h5", 500, 400), 500, bare_groups
    yield "The same, gzip", write_groups(folder / "gzip.h5", 500, 400, compression="gzip"), 500, bare_groups
    each = list(runs(500, 1000))
    flat = {name: np.concatenate([run[name] for run in each]) for name in each[0]}
    with h5py.File(folder / "flat.h5", "w") as file:
        for name, values in flat.items():
            file.create_dataset(name, data=values, compression="gzip")
    yield "HDF5, flat, gzip", folder / "flat.h5", 500, bare_flat
    for name, save in (("npz, flat, compressed", np.savez_compressed), ("npz, flat", np.savez)):
        save(folder / "flat.npz", **flat)
        yield name, folder / "flat.npz", 500, bare_flat
    (folder / "each").mkdir()
    for index, run in enumerate(each[:100]):
        np.savez_compressed(folder / "each" / f"episode_{index}.npz", **run)
    yield "npz, a file for each run, compressed", folder / "each", 100, bare_folder


def seconds(job: Callable[[], object]) -> float:
    start = time.process_time()
    job()
    return time.process_time() - start


def main() -> None:
    targets = Targets()

    def compared(name: str, path: Path, number: int, bare: Callable[[Path], object]) -> list[str]:
        assert len(read_episodes(SPEC, path)) == number
        trials = [(seconds(lambda: bare(path)), seconds(lambda: read_episodes(SPEC, path))) for _ in range(5)]
        theirs, ours = np.min(trials, axis=0)
        targets.expect(ours <= RATIO * theirs, f"{name}: at most {RATIO} times a bare read")
        return [name, f"{theirs:.3f}", f"{ours:.3f}", f"{ours / theirs:.1f}"]

    with tempfile.TemporaryDirectory() as folder:
        table(["Layout", "Bare read, s", "To runs, s", "Ratio"], (compared(*case) for case in cases(Path(folder))))
        path = write_groups(Path(folder, "pictures.h5"), 102, 400, pictures=True)
        command = [sys.executable, "-c", PEAK, SPEC.model_dump_json(by_alias=True, exclude_none=True), path]
        peak = int(subprocess.run(command, capture_output=True, check=True).stdout) * 1024 / 1e6
        print(f"\nReading and surveying {path.stat().st_size / 1e9:.1f} GB, nearly all pictures, took {peak:.0f} MB.")
    targets.expect(peak < MEGABYTES, f"pictures: under {MEGABYTES} MB")
    targets.finish()


if __name__ == "__main__":
    main()
