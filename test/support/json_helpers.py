"""An mcap of JSON messages, as Foxglove writes them."""

import json

import numpy as np
from mcap.writer import Writer


def mcap(tmp_path, messages, schema="foxglove.PoseInFrame", topic="/pose", encoding="json", step=10**8):
    with (tmp_path / "run.mcap").open("wb") as file:
        writer = Writer(file)
        writer.start()
        channel = writer.register_channel(
            topic, encoding, writer.register_schema(schema, "jsonschema", b"{}") if schema else 0
        )
        for number, message in enumerate(messages):
            writer.add_message(channel, 10**11 + number * step, json.dumps(message).encode(), 0)
        writer.finish()
    return tmp_path / "run.mcap"


def stamp(t):
    return {"sec": 100 + int(t), "nsec": round(t % 1 * 1e9)}


def pose(t):
    turn = {"x": 0, "y": 0, "z": np.sin(t / 2), "w": np.cos(t / 2)}
    return {"timestamp": stamp(t), "frame_id": "map", "pose": {"position": {"x": t}, "orientation": turn}}
