"""A small PX4 log, written byte by byte."""

import math
import struct

FORMATS = [
    b"vehicle_local_position:uint64_t timestamp;float x;float[4] q;wheel[2] wheels;char[4] tag;uint8_t[3] _padding0;",
    b"wheel:int16_t rpm;bool ok;uint8_t[1] _padding0;",
    b"mission:uint64_t timestamp;",
    b"sensor_combined:uint64_t timestamp;",
]
TOPICS = [(0, b"vehicle_local_position"), (1, b"vehicle_local_position"), (0, b"mission"), (0, b"sensor_combined")]


def record(kind, body):
    return struct.pack("<Hc", len(body), kind) + body


def message(number, step, body=b""):
    return record(b"D", struct.pack("<HQ", number, 10_000_000 + 100_000 * step) + body)


def position(step, instance=0):
    yaw, x = step / 20, step / 10 * (-1 if instance else 1)
    values = x, math.cos(yaw / 2), 0, 0, math.sin(yaw / 2), 7, True, step, False, b"ekf"
    return message(instance, step, struct.pack("<5fh?xh?x4s", *values))


def flight(steps=range(20), appended=0):
    parts = [b"ULog\x01\x12\x35\x01" + bytes(8), record(b"B", struct.pack("<8x?7xQ16x", bool(appended), appended))]
    parts += [record(b"F", text) for text in FORMATS]
    parts += [record(b"A", struct.pack("<BH", at, number) + name) for number, (at, name) in enumerate(TOPICS)]
    return b"".join(parts + [position(step, instance) for step in steps for instance in (0, 1)])
