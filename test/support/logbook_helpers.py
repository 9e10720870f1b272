"""Logbooks for tests, made without ROS."""

import uuid

from trajcert.monitor.logbook.format import TOTALS, Counts, Line, Totals, encode_line
from trajcert.monitor.logbook.keeper import Keeper
from trajcert.monitor.logbook.store import CAP, Store
from trajcert.monitor.supervisor import Supervisor
from trajcert.stream.cutter import Cutter


def line(number, **facts):
    """A good run of ten seconds, a minute after the one before, unless the facts say otherwise."""
    usual = {"started": 1.8e9 + 60 * number, "seconds": 10.0, "certificate": "lane", "digest": "0" * 64}
    return Line(number=number, **usual | facts)


def write_lines(folder, lines):
    """A logbook of these lines and entries, with no data."""
    folder.mkdir(parents=True, exist_ok=True)
    counts = Counts()
    for one in lines:
        counts = counts.plus(one)
    (folder / TOTALS).write_bytes(Totals(id=uuid.uuid4().hex, counts=counts).encoded() * 2)
    (folder / "lines-000001.jsonl").write_bytes(b"".join(map(encode_line, lines)))
    return folder


class Shift:
    """A monitor with a logbook, at 20 Hz. Runs are opened and ended by hand, through `cutter`."""

    def __init__(self, certificate, folder, cap=CAP, **settings):
        self.monitor = Supervisor(lambda *_: None, lambda: None, lambda: None, **settings)
        self.monitor.take(certificate)
        self.keeper = Keeper(self.monitor, Store(folder, cap))
        self.cutter = Cutter(certificate.spec, self.keeper, "trigger", urgent=True)
        self.cutter.overtime = lambda: self.monitor.overtime
        self.stamp = 1000 * 10**9

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.keeper.close(30)

    def send(self, states):
        for state in states:
            self.stamp += 50_000_000
            self.cutter.state(self.stamp, self.stamp, [float(value) for value in state], fresh=True)

    def run(self, states):
        """A whole run, after which an operator releases any stop. Returns its live status."""
        self.cutter.start(None)
        self.send(states)
        self.cutter.stop()
        self.monitor.reset()
        return self.monitor.run.status()
