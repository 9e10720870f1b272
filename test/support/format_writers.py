"""Writes the same runs in each format that we read.

A writer takes an empty folder and `RUNS`, and writes them there. It returns the keys of a spec that reads the folder:
`state`, with the states x and y, and any others that it needs. The numbers are exact in 32-bit floats, and the times
in milliseconds.
"""

import json

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
import xlsxwriter

from array_helpers import write_hdf5, write_mat, write_mat73
from bag_helpers import driven, write_bag
from flight_log_helpers import dataflash, estimates, positions
from helpers import LANE, lane_runs, write_buffer
from json_helpers import protobuf_mcap
from trajcert import Episode
from trajcert.spec.model import Spec

RUNS = [Episode(run.times[:25], run.states[:25].astype(np.float32)) for run in lane_runs(12)]
COLUMNS, ODOMETRY = {"state": ["x", "y"]}, {"state": LANE["state"]}
WRITERS = {}


def writer(function):
    WRITERS[function.__name__] = function
    return function


def spec_with(keys):
    return Spec.model_validate({"property": "none", "horizon": 10, "synthesis": {"learner": "tube"}} | keys)


def columns(runs):
    """One long table."""
    x, y = np.concatenate([run.states for run in runs]).T
    episode = np.repeat(np.arange(len(runs)), [len(run.times) for run in runs])
    return {"episode": episode, "t": np.concatenate([run.times for run in runs]), "x": x, "y": y}


@writer
def csv(folder, runs):
    pyarrow.csv.write_csv(pa.table(columns(runs)), folder / "runs.csv")
    return COLUMNS


@writer
def parquet(folder, runs):
    pyarrow.parquet.write_table(pa.table(columns(runs)), folder / "runs.parquet")
    return COLUMNS


@writer
def xlsx(folder, runs):
    with xlsxwriter.Workbook(folder / "runs.xlsx") as book:
        for run in runs:
            sheet = book.add_worksheet()
            # XlsxWriter keeps 16 digits of a number, which is one too few.
            rows = [list(map(repr, row)) for row in np.c_[run.times, run.states].tolist()]
            for number, row in enumerate([["t", "x", "y"], *rows]):
                sheet.write_row(number, 0, row)
    return COLUMNS


@writer
def run_in_each_column(folder, runs):
    signals = {f"run{n} {name}": run.states[:, axis] for n, run in enumerate(runs) for axis, name in enumerate("xy")}
    pyarrow.csv.write_csv(pa.table({"t": runs[0].times} | signals), folder / "runs.csv")
    return COLUMNS | {"table": {"episode": "column"}}


@writer
def buffer(folder, runs):
    write_buffer(spec_with(ODOMETRY), folder, runs)
    return ODOMETRY


@writer
def mcap(folder, runs, storage="mcap"):
    for number, run in enumerate(runs):
        write_bag(folder / f"run{number}", driven(run, 100.0 * (number + 1)), storage)
    return ODOMETRY


@writer
def sqlite(folder, runs):
    return mcap(folder, runs, "sqlite3")


@writer
def ardupilot_binary(folder, runs, ending="bin"):
    for number, run in enumerate(runs):
        (folder / f"{number}.{ending}").write_bytes(dataflash(estimates(run), text=ending == "log"))
    return {"state": {x: {"topic": "XKF1", "field": own, "where": {"C": 0}} for x, own in (("x", "PN"), ("y", "PE"))}}


@writer
def ardupilot_text(folder, runs):
    return ardupilot_binary(folder, runs, "log")


@writer
def tlog(folder, runs):
    for number, run in enumerate(runs):
        (folder / f"{number}.tlog").write_bytes(b"".join(positions(run)))
    return {"state": {axis: {"topic": "LOCAL_POSITION_NED", "field": axis} for axis in "xy"}}


def arrays_of(run):
    return {"t": run.times, "pos": run.states}


ARRAYS = {"state": {"x": {"column": "pos[0]"}, "y": {"column": "pos[1]"}}}


@writer
def hdf5(folder, runs):
    write_hdf5(folder / "runs.hdf5", {"data": {f"demo_{n}": arrays_of(run) for n, run in enumerate(runs)}})
    return ARRAYS


@writer
def npz(folder, runs):
    flat = {name: np.concatenate([arrays_of(run)[name] for run in runs]) for name in ("t", "pos")}
    np.savez_compressed(folder / "runs.npz", **flat, dones=np.concatenate([run.times == run.times[-1] for run in runs]))
    return ARRAYS


@writer
def npy(folder, runs):
    np.save(folder / "runs.npy", np.rec.fromarrays(list(columns(runs).values()), names=list(columns(runs))))
    return COLUMNS


@writer
def mat(folder, runs, write=write_mat):
    write(folder / "runs.mat", {"demos": [{"t": run.times[None], "pos": run.states.T} for run in runs]})
    return ARRAYS


@writer
def mat73(folder, runs):
    return mat(folder, runs, write_mat73)


@writer
def json_lines(folder, runs):
    rows = pa.table(columns(runs)).to_pylist()
    lines = [{"episode": row["episode"], "t": row["t"], "pose": {"xy": [row["x"], row["y"]]}} for row in rows]
    (folder / "runs.log").write_text("".join(json.dumps(line) + "\n" for line in lines))
    return {"state": {"x": {"column": "pose.xy[0]"}, "y": {"column": "pose.xy[1]"}}}


@writer
def protobuf(folder, runs):
    for number, run in enumerate(runs):
        rows = zip(run.times, run.states, strict=True)
        protobuf_mcap(
            folder / f"run{number}.mcap", [{"timestamp": t, "position": {"x": x, "y": y}} for t, (x, y) in rows]
        )
    return {"state": {name: {"topic": "/pose", "field": f"position.{name}"} for name in "xy"}}


@writer
def table_per_topic(folder, runs):
    for number, run in enumerate(runs):
        stamps, (x, y) = np.rint(run.times * 1e6).astype(int) + 20_000_000, run.states.T
        for topic, signals in {"vehicle_local_position": {"x": x, "y": y}, "battery_status": {"voltage_v": x}}.items():
            pyarrow.csv.write_csv(pa.table({"timestamp": stamps} | signals), folder / f"log{number}_{topic}_0.csv")
    return COLUMNS
