"""What the monitor would have published on recorded runs, as an mcap of ROS 2 messages on the runs' own clock."""

import io
import struct
from collections.abc import Iterator, Mapping
from heapq import merge
from itertools import pairwise
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
from mcap.writer import Writer
from rosbags.typesys import Stores, get_typestore
from rosbags.typesys.store import Typestore

from trajcert.alarm.evaluator import Evaluator, Status
from trajcert.certificate.model import Certificate
from trajcert.errors import InputError, printable
from trajcert.monitor.monitor import read_state
from trajcert.runs.episode import NANOSECONDS, Episode
from trajcert.runs.rests import STOPPED
from trajcert.spec.base import Array

_NODE = "/monitor"
_FLOAT, _ARRAY = "std_msgs/msg/Float64", "diagnostic_msgs/msg/DiagnosticArray"
_TOPICS = {"margin": _FLOAT, "value": _FLOAT, "alerts": _ARRAY}
_CDR_FLOAT = struct.Struct("<4sd")
_OK, _WARN, _ERROR = range(3)
_KEYS = ("verdict", "reason", "value", "margin", "alert_time", "severe_time", "violation_time", "signal", "check")


class Trace(NamedTuple):
    """One run as the live monitor follows it. Times are seconds after `stamp`, which is in nanoseconds."""

    stamp: int
    states: Array
    """The time, the margin and V at each state."""
    news: list[tuple[float, Status]]
    """The status at the start, at each change, and at the end."""


def follow(certificate: Certificate, run: Episode, final: Status) -> Trace:
    """Give a prepared run to the live monitor's evaluator, state by state. `final` is its whole verdict."""
    live = Evaluator(certificate.spec, certificate.net, certificate.scorer)
    rests = [0] * len(run.times) if run.rests is None else run.rests.tolist()
    states, news, lost = np.empty((len(rests), 3)), list[tuple[float, Status]](), run.lost
    told: object = None

    def tell(t: float) -> None:
        nonlocal told
        if told != (now := (live.findings.reason, "severe" in live.findings.recent)):
            told = now
            news.append((max(t, news[-1][0]) if news else t, live.status()))

    for row, (t, state) in enumerate(zip(run.times.tolist(), run.states.tolist(), strict=True)):
        if lost and lost.time <= t:
            live.lose(*lost)
            tell(lost.time)
            lost = None
        if row and rests[row - 1] == STOPPED != rests[row]:
            live.findings.resume()
        live.observe(t, state, *read_state(certificate, state), rests[row])
        tell(min(t, float(run.times[row - 1]) + certificate.spec.gap) if row else t)  # Silence is told when it is due.
        states[row] = t, live.margin, live.value
    if lost:
        live.lose(*lost)
        tell(lost.time)
    return Trace(run.stamp, states, [*news, (max(run.end, news[-1][0]), final)])


def overlap(traces: Mapping[str, Trace]) -> bool:
    """Whether some runs share a stretch of time, as those of tables that each begin at 0 do."""
    spans = sorted((trace.stamp, _at(trace, trace.states[-1, 0])) for trace in traces.values())
    return any(later[0] < earlier[1] for earlier, later in pairwise(spans))


def to_mcap(certificate: Certificate, traces: Mapping[str, Trace]) -> bytes:
    """The file, for some runs by their ids."""
    for name, trace in traces.items():
        if trace.stamp < 0 or _at(trace, trace.news[-1][0]) >= 2**31 * NANOSECONDS:
            raise InputError(
                f"--mcap: run `{name}` starts at {trace.stamp / NANOSECONDS:g} s, and a ROS time lies between 0 and "
                "2^31 s. Shift the data's times, or check their unit."
            )
    types, file = get_typestore(Stores.ROS2_JAZZY), io.BytesIO()
    writer = Writer(file)
    writer.start("ros2", "trajcert")
    schemas = {
        kind: writer.register_schema(kind, "ros2msg", types.generate_msgdef(kind, ros_version=2)[0].encode())
        for kind in (_FLOAT, _ARRAY)
    }
    channels = {
        topic: writer.register_channel(f"{_NODE}/{topic}", "cdr", schemas[kind], {"offered_qos_profiles": ""})
        for topic, kind in _TOPICS.items()
    }
    facts = {"risk": certificate.risk, "certificate": f"{certificate.spec.name} {certificate.digest}"}
    streams = [_numbers(trace) for trace in traces.values()]
    streams += [_alerts(types, trace, {"run": name, **facts}) for name, trace in traces.items()]
    for stamp, topic, data in merge(*streams, key=itemgetter(0)):
        writer.add_message(channels[topic], stamp, data, stamp)
    writer.finish()
    return file.getvalue()


def _at(trace: Trace, t: float) -> int:
    return trace.stamp + round(t * NANOSECONDS)


def _numbers(trace: Trace) -> Iterator[tuple[int, str, bytes]]:
    for t, margin, value in trace.states:
        yield _at(trace, t), "margin", _CDR_FLOAT.pack(b"\0\1\0\0", margin)
        yield _at(trace, t), "value", _CDR_FLOAT.pack(b"\0\1\0\0", value)


def _alerts(types: Typestore, trace: Trace, facts: Mapping[str, object]) -> Iterator[tuple[int, str, bytes]]:
    def make(kind: str, *fields: Any) -> object:
        return types.types[kind](*fields)

    for number, (t, status) in enumerate(trace.news, 1):
        values = {key: getattr(status, key) for key in _KEYS} | dict(facts)
        values["in_run"] = str(number < len(trace.news)).lower()
        pairs = [
            make("diagnostic_msgs/msg/KeyValue", key, "" if value is None else printable(str(value)))
            for key, value in values.items()
        ]
        level = _OK if status.verdict == "ok" else _WARN if status.grade == "alert" else _ERROR
        text = printable(f"{status.verdict}: {status.reason}" if status.reason else status.verdict)
        stamp = _at(trace, t)
        header = make("std_msgs/msg/Header", make("builtin_interfaces/msg/Time", *divmod(stamp, NANOSECONDS)), "")
        array = make(_ARRAY, header, [make("diagnostic_msgs/msg/DiagnosticStatus", level, _NODE, text, _NODE, pairs)])
        yield stamp, "alerts", bytes(types.serialize_cdr(array, _ARRAY))
