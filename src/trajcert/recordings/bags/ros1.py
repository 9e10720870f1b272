"""ROS 1 bags."""

from collections.abc import Iterator

from rosbags.rosbag1 import Reader

from trajcert.recordings.bags.storage import Choose, Storage, Take, Topic

MAGIC = b"#ROSBAG"


class Ros1Storage(Storage):
    """Reads by the bag's index, in the order of receive time."""

    def messages(self, choose: Choose) -> Iterator[tuple[Take, bytes, int]]:
        with Reader(self.path) as reader:
            takers = {
                connection.id: take
                for connection in reader.connections
                if (take := choose(Topic(connection.topic, connection.msgtype, "ros1", connection.msgdef.data)))
            }
            chosen = [connection for connection in reader.connections if connection.id in takers]
            for connection, received, data in reader.messages(chosen) if chosen else ():
                yield takers[connection.id], data, received

    def span(self) -> tuple[int, int] | None:
        with Reader(self.path) as reader:
            return (reader.start_time, reader.end_time) if reader.chunk_infos else None
