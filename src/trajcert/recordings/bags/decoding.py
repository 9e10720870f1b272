"""Decodes raw messages, with the bag's own definitions, else those of `message_paths`, else the standard ones."""

import re
from collections.abc import Callable, Iterator, Mapping
from functools import cache, lru_cache
from typing import Any

import zstandard
from rosbags.interfaces import Nodetype
from rosbags.serde import SerdeError
from rosbags.typesys import Stores, TypesysError, get_types_from_idl, get_types_from_msg, get_typestore

from trajcert.errors import InputError
from trajcert.recordings.bags.storage import ZSTD_MAGIC
from trajcert.recordings.bags.views import Views
from trajcert.recordings.formats.base import Topic

Definitions = Mapping[str, str]
"""The text of .msg files, by `package/Name`."""
_DISTRIBUTIONS = (Stores.ROS2_JAZZY, Stores.ROS2_HUMBLE, Stores.ROS2_FOXY, Stores.LATEST)
_REMEDY = "Put the .msg files that it was recorded with in a folder, and name that in `message_paths`."


class Decoder:
    """Decodes one topic. A few standard types differ between ROS distributions; the first message decides."""

    def __init__(self, topic: Topic, definitions: Definitions) -> None:
        self._topic, self._given = topic, tuple(definitions.items()) if not topic.definition else ()
        self._type = _full_name(topic.type)
        self._decode: Callable[[bytes, str], Any] | None = None
        self._views = Views()
        self._types: Mapping[str, Any] = {}

    def __call__(self, data: bytes) -> Any:
        """The message in some bytes."""
        if self._topic.decode:
            return self._topic.decode(data)
        data = decompressed(data)
        for decode in (self._decode,) if self._decode else self._candidates():
            try:
                message = decode(data, self._type)
            except (SerdeError, AssertionError, IndexError):
                continue
            self._decode = decode
            return message
        if self._topic.definition:
            raise InputError(f"a message does not fit the bag's own definition of {self._type}. The bag is damaged.")
        raise InputError(f"a message does not fit the definition of {self._type}: it is of another version. {_REMEDY}")

    def view(self, data: bytes) -> Any:
        """Like calling the decoder, but faster. The result is valid only until the next call."""
        if self._topic.decode:
            return self._topic.decode(data)
        data = decompressed(data)
        if (message := self._views.of(data)) is None:
            message = self(data)
            if self._topic.encoding == "cdr":
                self._views.learn(data, message, self._types)
        return message

    def _candidates(self) -> Iterator[Callable[[bytes, str], Any]]:
        topic = self._topic
        if topic.encoding not in ("cdr", "ros1"):
            raise InputError(
                f"its messages are in `{topic.encoding}`, and only ROS and JSON messages can be read. "
                "Plot the fields in Foxglove or PlotJuggler, and export them as CSV."
            )
        for distribution in _DISTRIBUTIONS:
            store = _store(topic._replace(name=""), self._given, distribution)
            self._types = store.fielddefs
            yield store.deserialize_cdr if topic.encoding == "cdr" else store.deserialize_ros1


def decompressed(data: bytes) -> bytes:
    """A message's bytes. A bag may compress each message by itself."""
    return zstandard.ZstdDecompressor().decompressobj().decompress(data) if data[:4] == ZSTD_MAGIC else data


def _full_name(kind: str) -> str:
    return kind.replace("/", "/msg/") if kind.count("/") == 1 else kind


@cache
def _standard(distribution: Stores) -> Any:
    return get_typestore(distribution).fielddefs


@lru_cache(maxsize=256)
def _store(topic: Topic, given: tuple[tuple[str, str], ...], distribution: Stores) -> Any:
    """A type store with the topic's type and all that it is made of."""
    root = _full_name(topic.type)
    store, own, needed, types = get_typestore(Stores.EMPTY), False, [root], {}
    try:
        known = _parse(topic.definition, root) if topic.definition else {}
        while needed:
            if (name := needed.pop()) not in types:
                types[name], is_own = (
                    (known[name], False) if name in known else _look_up(name, dict(given), distribution)
                )
                own |= is_own
                for _, (node, detail) in types[name][1]:
                    node, detail = detail[0] if node in (Nodetype.ARRAY, Nodetype.SEQUENCE) else (node, detail)
                    needed += [detail] * (node == Nodetype.NAME)
        store.register(types)
    except (TypesysError, SyntaxError) as error:
        raise InputError(f"the definition of {root} cannot be parsed: {str(error)[:200]}") from None
    if own and re.fullmatch(r"RIHS01_\w{64}", topic.digest) and store.hash_rihs01(root) != topic.digest:
        raise InputError(f"the definition of {root} in `message_paths` is of another version than the bag's. {_REMEDY}")
    store.get_msgdef = cache(store.get_msgdef)  # type: ignore[method-assign]  # Asked for each part of each message.
    return store


def _parse(definition: str, name: str) -> dict[str, Any]:
    sections = re.split(r"(?m)^=+\nIDL: .*\n", definition)
    if len(sections) == 1 and not re.search(r"(?m)^\s*module\s+\w+\s*\{", definition):
        return get_types_from_msg(definition, name)
    return {key: value for text in sections if text.strip() for key, value in get_types_from_idl(text).items()}


def _look_up(name: str, given: Definitions, distribution: Stores) -> tuple[Any, bool]:
    """A type's fields, and whether they come from `message_paths`."""
    package, *_, short = name.split("/") if "/" in name else ("", name)
    text = given.get(f"{package}/{short}")
    if text is None and name in _standard(distribution):
        return _standard(distribution)[name], False
    # A folder of .msg files need not be named after their package.
    alike = {text} if text is not None else {text for key, text in given.items() if key.endswith(f"/{short}")}
    if len(alike) != 1:
        raise InputError(f"the bag has no definition of {name}, and it is not a standard type. {_REMEDY}")
    return get_types_from_msg(alike.pop(), name)[name], True
