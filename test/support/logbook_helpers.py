"""Logbooks for tests, made without ROS."""

import uuid

from trajcert.monitor.logbook.format import TOTALS, Counts, Line, Totals, encode_line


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
