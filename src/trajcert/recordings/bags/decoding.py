"""Decodes the raw messages of a topic."""

from collections.abc import Iterator
from typing import Any

import zstandard
from rosbags.serde import SerdeError
from rosbags.typesys import Stores

from trajcert.errors import InputError
from trajcert.recordings.bags import cdr
from trajcert.recordings.bags.definitions import REMEDY, Definitions, full_name, primitives, type_store
from trajcert.recordings.bags.storage import ZSTD_MAGIC
from trajcert.recordings.bags.views import Views
from trajcert.recordings.formats.base import Topic

_DISTRIBUTIONS = (Stores.ROS2_JAZZY, Stores.ROS2_HUMBLE, Stores.ROS2_FOXY, Stores.LATEST)


class Decoder:
    """Decodes one topic. A few standard types differ between ROS distributions; the first message decides."""

    def __init__(self, topic: Topic, definitions: Definitions) -> None:
        self._topic, self._given = topic, tuple(definitions.items()) if not topic.definition else ()
        self._type = full_name(topic.type)
        self._store: Any = None
        self._is_wide = False
        """Whether the type has a `wstring`."""
        self._views = Views()

    def __call__(self, data: bytes) -> Any:
        """The message in some bytes."""
        if self._topic.decode:
            return self._topic.decode(data)
        data = decompressed(data)
        for store in (self._store,) if self._store else self._candidates():
            try:
                message = self._decode(data, store)
            except (SerdeError, AssertionError, IndexError):
                continue
            self._store = store
            return message
        if self._topic.encoding == "cdr" and (limit := cdr.limit(data, self._is_wide)):
            raise InputError(f"a message does not fit the definition of {self._type}. {limit}")
        if self._topic.definition:
            raise InputError(f"a message does not fit the bag's own definition of {self._type}. The bag is damaged.")
        raise InputError(f"a message does not fit the definition of {self._type}: it is of another version. {REMEDY}")

    def view(self, data: bytes) -> Any:
        """Like calling the decoder, but faster. The result is valid only until the next call."""
        if self._topic.decode:
            return self._topic.decode(data)
        data = decompressed(data)
        if (message := self._views.of(data)) is None:
            message = self(data)
            if self._is_plain(data):
                self._views.learn(data, message, self._store.fielddefs)
        return message

    def bytes_or_message(self, data: bytes) -> Any:
        """The bytes themselves if they are plain CDR, for a reader that parses that. Otherwise the message."""
        data = decompressed(data)
        return data if data.startswith(cdr.PLAIN) else self(data)

    def _is_plain(self, data: bytes) -> bool:
        return self._topic.encoding == "cdr" and data.startswith(cdr.PLAIN) and not self._is_wide

    def _decode(self, data: bytes, store: Any) -> Any:
        if self._topic.encoding == "ros1":
            return store.deserialize_ros1(data, self._type)
        if self._is_plain(data):
            return store.deserialize_cdr(data, self._type)
        return cdr.decode(data, self._type, store)

    def _candidates(self) -> Iterator[Any]:
        topic = self._topic
        if topic.encoding not in ("cdr", "ros1"):
            raise InputError(
                f"its messages are in `{topic.encoding}`, and only ROS, JSON and Protobuf messages can be read. "
                "Plot the fields in Foxglove or PlotJuggler, and export them as CSV."
            )
        for distribution in _DISTRIBUTIONS:
            store = type_store(topic._replace(name=""), self._given, distribution)
            self._is_wide = "wstring" in primitives(store.fielddefs)
            yield store


def decompressed(data: bytes) -> bytes:
    """A message's bytes. A bag may compress each message by itself."""
    return zstandard.ZstdDecompressor().decompressobj().decompress(data) if data[:4] == ZSTD_MAGIC else data
