"""An mcap of JSON or Protobuf messages, as Foxglove writes them."""

import json

import numpy as np
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory, text_format, timestamp_pb2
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


def protobuf_types(text):
    """The FileDescriptorSet of a file in Protobuf's text format, importing file first, and a class by its name."""
    own = text_format.Parse(text, descriptor_pb2.FileDescriptorProto(dependency=["google/protobuf/timestamp.proto"]))
    time = descriptor_pb2.FileDescriptorProto.FromString(timestamp_pb2.DESCRIPTOR.serialized_pb)
    pool = descriptor_pool.DescriptorPool()
    pool.Add(time)
    pool.Add(own)
    files = descriptor_pb2.FileDescriptorSet(file=[own, time]).SerializeToString()
    return files, lambda name: message_factory.GetMessageClass(pool.FindMessageTypeByName(name))


DESCRIPTORS, protobuf_class = protobuf_types("""
    name: "robot.proto" package: "foxglove" syntax: "proto3"
    enum_type {name: "Mode" value {name: "IDLE" number: 0} value {name: "DRIVE" number: 1}}
    message_type {name: "Vector"
        field {name: "x" number: 1 type: TYPE_DOUBLE} field {name: "y" number: 2 type: TYPE_DOUBLE}
        field {name: "z" number: 3 type: TYPE_DOUBLE} field {name: "w" number: 4 type: TYPE_DOUBLE}}
    message_type {name: "FrameTransform"
        field {name: "timestamp" number: 1 type_name: ".google.protobuf.Timestamp" type: TYPE_MESSAGE}
        field {name: "parent_frame_id" number: 2 type: TYPE_STRING}
        field {name: "child_frame_id" number: 3 type: TYPE_STRING}
        field {name: "translation" number: 4 type_name: ".foxglove.Vector" type: TYPE_MESSAGE}
        field {name: "rotation" number: 5 type_name: ".foxglove.Vector" type: TYPE_MESSAGE}}
    message_type {name: "State" oneof_decl {name: "_range"}
        nested_type {name: "LoadsEntry" options {map_entry: true}
            field {name: "key" number: 1 type: TYPE_STRING} field {name: "value" number: 2 type: TYPE_DOUBLE}}
        field {name: "timestamp" number: 1 type_name: ".google.protobuf.Timestamp" type: TYPE_MESSAGE}
        field {name: "position" number: 2 type_name: ".foxglove.Vector" type: TYPE_MESSAGE}
        field {name: "q" number: 3 type: TYPE_DOUBLE label: LABEL_REPEATED}
        field {name: "mode" number: 4 type_name: ".foxglove.Mode" type: TYPE_ENUM}
        field {name: "range" number: 5 type: TYPE_DOUBLE oneof_index: 0 proto3_optional: true}
        field {name: "loads" number: 6 type_name: ".foxglove.State.LoadsEntry" type: TYPE_MESSAGE label: LABEL_REPEATED}
        field {name: "goal" number: 7 type_name: ".foxglove.State" type: TYPE_MESSAGE}}
""")


def protobuf_mcap(path, messages, kind="foxglove.State", topic="/pose", descriptors=DESCRIPTORS):
    """The log times are 0.09 s apart. A `timestamp` is given in seconds."""
    with path.open("wb") as file:
        writer = Writer(file)
        writer.start()
        channel = writer.register_channel(topic, "protobuf", writer.register_schema(kind, "protobuf", descriptors))
        for number, fields in enumerate(messages):
            if "timestamp" in fields:
                seconds, nanos = divmod(round((100 + fields["timestamp"]) * 1e9), 10**9)
                fields = fields | {"timestamp": {"seconds": seconds, "nanos": nanos}}
            data = protobuf_class(kind)(**fields).SerializeToString()
            writer.add_message(channel, 10**11 + number * 9 * 10**7, data, 0)
        writer.finish()
    return path
