"""Reading and verifying a large CSV file, beside `pyarrow.csv`; small files; and refusing a run that is too long."""

import argparse
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from common import Targets, table, variant

import trajcert
from helpers import write_spec
from trajcert.demo.basic.robot import Robot, simulate
from trajcert.files import config_file

SPEC = trajcert.load_spec(config_file("demo_spec.yaml"))
MEASURE = """
import os, sys, time
os.environ["OPENBLAS_NUM_THREADS"] = "1"  # As the command sets it, before NumPy is imported.
{imports}
started = time.process_time()
try:
    {work}
except SystemExit as exit:
    assert exit.code in (0, 1, None), exit.code
print("\\nCOST", time.process_time() - started, open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""
ARROW = "import pyarrow.csv", "pyarrow.csv.read_csv(sys.argv[1])"
READ = (
    "import trajcert, trajcert.recordings.reading, trajcert.recordings.tables.reader\n"
    "spec = trajcert.spec.model.Spec.model_validate_json(open(sys.argv[2]).read())",
    "trajcert.read_episodes(spec, sys.argv[1])",
)
VERIFY = (
    "import trajcert.cli.app, trajcert.assess.review\n"
    "import trajcert.recordings.verifying, trajcert.recordings.tables.reader",
    "trajcert.cli.main()",
)


def cost(program: tuple[str, str], *arguments: object, repeats: int = 3) -> tuple[float, float]:
    """The least CPU seconds (of all threads, after the imports) and peak megabytes of a few fresh processes."""
    command = [sys.executable, "-c", MEASURE.format(imports=program[0], work=program[1]), *map(str, arguments)]
    outputs = [subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout for _ in range(repeats)]
    seconds, kilobytes = np.min([list(map(float, text.rpartition("COST")[2].split())) for text in outputs], axis=0)
    return seconds, kilobytes / 1000


def write(path: Path, columns: dict[str, np.ndarray]) -> None:
    """A CSV file with no quotes."""
    with path.open("wb") as file:
        file.write(",".join(columns).encode() + b"\n")
        pyarrow.csv.write_csv(pa.table(columns), file, pyarrow.csv.WriteOptions(include_header=False))


def write_large(path: Path, runs: list[trajcert.Episode], megabytes: float, shape: str) -> None:
    """The runs again and again, each time with fresh noise in the last digits, until the file has this size."""
    rng, copies = np.random.default_rng(2), 1
    for _ in range(2):
        states = np.tile(np.concatenate([run.states for run in runs]), (copies, 1))
        states = np.round(states + rng.normal(0, 1e-5, states.shape), 6)
        if shape == "many runs":
            numbers = np.repeat(np.arange(copies * len(runs)), [len(run.times) for run in runs] * copies)
            columns = {"episode": numbers, "t": np.tile(np.concatenate([run.times for run in runs]), copies)}
        else:
            columns = {"t": np.round(np.arange(len(states)) / 100 + 1.7e9 * ("Unix" in shape), 2)}
        write(path, columns | dict(zip(SPEC.names, states.T, strict=True)))
        copies = round(megabytes * 1e6 / path.stat().st_size)


def large(folder: Path, runs: list[trajcert.Episode], megabytes: float, verify: bool, targets: Targets) -> None:
    """Each shape of table beside Arrow, and `verify` beside the reading."""
    path, spec, rows = folder / "large.csv", folder / "spec.json", []
    for shape in ("one run", "one run, Unix times", "many runs"):
        write_large(path, runs, megabytes, shape)
        chosen = SPEC if shape == "many runs" else variant(SPEC, horizon=1e5, episodes={"start": "service"})
        spec.write_text(chosen.model_dump_json(by_alias=True, exclude_none=True))
        theirs, ours = cost(ARROW, path), cost(READ, path, spec)
        slower, larger = np.divide(ours, theirs)
        targets.expect(slower <= 2 and larger <= 1.5, f"{shape}: 2 times Arrow's time and 1.5 times its memory")
        times, peaks = (f"{s:.2f}" for s in (theirs[0], ours[0], slower)), (f"{mb:.0f}" for mb in (theirs[1], ours[1]))
        rows.append((f"{path.stat().st_size / 1e6:.0f} MB, {shape}", *times, *peaks, f"{larger:.2f}"))
    table(("Table", "pyarrow, s", "Ours, s", "Ratio", "pyarrow, MB", "Ours, MB", "Ratio"), rows)
    if not verify:
        return
    trajcert.synthesize(SPEC, runs).save(folder / "certificate.json")
    seconds, peak = cost(VERIFY, "verify", folder / "certificate.json", path, repeats=1)
    targets.expect(seconds <= 10 * ours[0], "`verify` in 10 times the reading")
    row = "many runs", f"{seconds:.1f}", f"{seconds / ours[0]:.1f}", f"{peak:.0f}"
    table(("`verify`", "Seconds", "Times the reading", "Peak, MB"), [row])


def small(folder: Path, runs: list[trajcert.Episode]) -> None:
    """A folder with a file for each run."""
    (fleet := folder / "fleet").mkdir()
    for number, run in enumerate(runs * 10):
        write(fleet / f"{number}.csv", {"t": run.times} | dict(zip(SPEC.names, run.states.round(6).T, strict=True)))
    (folder / "spec.json").write_text(SPEC.model_dump_json(by_alias=True, exclude_none=True))
    seconds, _ = cost(READ, fleet, folder / "spec.json")
    row = 10 * len(runs), round(np.mean([len(run.times) for run in runs])), f"{100 * seconds / len(runs):.2f}"
    table(("Files", "Rows in each", "Milliseconds for each"), [row])


def too_long(folder: Path, targets: Targets) -> None:
    """A run of 10.1 million rows, under a cap of 2 GB on the address space."""
    path, still, rows = folder / "long.csv", np.full(10_100_000, 0.125), []
    write(path, {"t": np.arange(len(still)) / 1000, "x": still, "y": still})
    for start in ("service", "initial_set"):
        spec, started = write_spec(folder, horizon=20_000, episodes={"start": start}), time.perf_counter()
        done = subprocess.run(
            [sys.executable, "-m", "trajcert", "extract", spec, path, "-o", folder / "out.csv"],
            capture_output=True,
            text=True,
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9,) * 2),
        )
        targets.expect(done.returncode == 2 and "limit" in done.stderr, f"{start}: refused with exit 2")
        rows.append((start, done.returncode, f"{time.perf_counter() - started:.1f}"))
    table(("`episodes.start`", "Exit status", "Seconds"), rows)


def main() -> None:
    """Run the benchmark."""
    parts = ["large", "verify", "small", "limit"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--megabytes", type=float, default=200)
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    asked, targets, rng = parser.parse_args(), Targets(), np.random.default_rng(0)
    runs = [simulate(SPEC, Robot(rng)) for _ in range(150)]
    with tempfile.TemporaryDirectory() as name:
        if {"large", "verify"} & set(asked.parts):
            large(Path(name), runs, asked.megabytes, "verify" in asked.parts, targets)
        if "small" in asked.parts:
            small(Path(name), runs)
        if "limit" in asked.parts:
            too_long(Path(name), targets)
    targets.finish()


if __name__ == "__main__":
    main()
