"""Reading ArduPilot's logs and a MAVLink tlog into runs, beside a bare read of their messages with pymavlink."""

import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from pymavlink import DFReader, mavutil

from common import Targets, table

import trajcert
from flight_log_helpers import FORMATS, dataflash, estimates, heartbeat, packet, positions
from format_writers import spec_with

FLIGHTS, STEPS, OTHERS = 10, 500, 8
"""Each step has a position, and this many messages that the spec does not read."""
REPEATS, MOST = 3, 1.5


def write(folder: Path) -> None:
    """The same flights, in a file of each kind."""
    times = np.arange(STEPS) / 25
    run, records, packets = trajcert.Episode(times, np.column_stack([np.sin(times), times])), [], []
    for start in range(10, 10 + 30 * FLIGHTS, 30):
        stamps = (start + np.arange(STEPS * OTHERS) / (25 * OTHERS)).tolist()
        others = [("IMU", round(1e6 * stamp), 0, *[0.123456] * 6) for stamp in stamps]
        flown = sorted([*estimates(run, start), *others], key=lambda record: record[1])
        records += [("ARM", start * 10**6, 1), *flown, ("ARM", (start + 20) * 10**6, 0)]
        attitudes = [packet(stamp, (1, 1), "attitude", 0, *[0.123456] * 6) for stamp in stamps]
        flown = sorted([*positions(run, start), *attitudes])
        packets += [heartbeat(start, 1, True), *flown, heartbeat(start + 20, 1, False)]
    formats = FORMATS | {"IMU": ("QBffffff", "TimeUS,I,GyrX,GyrY,GyrZ,AccX,AccY,AccZ")}
    (folder / "flights.bin").write_bytes(dataflash(records, formats))
    (folder / "flights.log").write_bytes(dataflash(records, formats, text=True))
    (folder / "flights.tlog").write_bytes(b"".join(packets))


def bare(reader: Any, path: Path, names: list[str] | None) -> None:
    """Read the messages of these names, or all."""
    log = reader(str(path))
    while (log.recv_match(type=names) if names else log.recv_msg()) is not None:
        pass
    log.close()


def seconds(job: Callable[[], object]) -> float:
    """The least CPU time."""
    taken = []
    for _ in range(REPEATS):
        began = time.process_time()
        job()
        taken.append(time.process_time() - began)
    return min(taken)


def main() -> None:
    """Print the ratios."""
    onboard = {name: {"topic": "XKF1", "field": name, "where": {"C": 0}} for name in ("PN", "PE")}
    sent = {name: {"topic": "LOCAL_POSITION_NED", "field": name} for name in "xy"}
    cases = [
        ("flights.bin", DFReader.DFReader_binary, onboard, ["XKF1", "ARM"]),
        ("flights.log", DFReader.DFReader_text, onboard, ["XKF1", "ARM"]),
        ("flights.tlog", mavutil.mavlink_connection, sent, ["LOCAL_POSITION_NED", "HEARTBEAT"]),
    ]
    targets, rows = Targets(), []
    with tempfile.TemporaryDirectory() as folder:
        write(Path(folder))
        for name, reader, state, names in cases:
            path, start = Path(folder, name), {"topic": "ARMING", "field": "armed"}
            spec = spec_with({"state": state, "horizon": 25, "episodes": {"start": start}})
            read = partial(trajcert.read_episodes, spec, path)
            targets.expect([len(run.times) for run in read()] == [STEPS] * FLIGHTS, f"{name} gives every flight whole")
            ours, whole, chosen = seconds(read), *(seconds(partial(bare, reader, path, own)) for own in (None, names))
            targets.expect(ours <= MOST * whole, f"{name} takes at most {MOST} times a bare read")
            rows.append((name, f"{ours:.2f}", f"{ours / whole:.2f}", f"{ours / chosen:.2f}"))
    table(("Log", "Seconds", "Ratio to reading all", "Ratio to reading the spec's messages"), rows)
    targets.finish()


if __name__ == "__main__":
    main()
