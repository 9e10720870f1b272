"""Protobuf messages, by the descriptors that an mcap stores. The library is loaded only when one is decoded."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

from trajcert import limits
from trajcert.errors import InputError
from trajcert.recordings.bags.json_messages import STAMPS, as_message

_DEEPEST = 4
"""A message that is not set is spelled out to this depth, since types may hold one another without end."""


class ProtobufDecoder:
    """Decodes messages of the type `kind`. `descriptors` is a FileDescriptorSet that defines it."""

    def __init__(self, kind: str, descriptors: bytes) -> None:
        self._kind, self._descriptors = kind, descriptors

    def __call__(self, data: bytes) -> Any:
        """The message in some bytes."""
        parse = self._parse
        try:
            return as_message(_content(parse(data)), self._kind)
        except Exception as error:  # The library's errors differ between its implementations.
            raise InputError(f"a message does not fit {self._kind}: {error}. The file is damaged.") from None

    @cached_property
    def _parse(self) -> Callable[[bytes], Any]:
        try:
            from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
        except ImportError:
            raise InputError("its messages are in Protobuf. To read them, run `pip install protobuf`.") from None
        if len(self._descriptors) > limits.DEFINITION_BYTES:
            raise InputError(f"its Protobuf schema passes the limit of {limits.DEFINITION_BYTES:,} bytes.")
        pool = descriptor_pool.DescriptorPool()

        def add(name: str) -> None:
            if file := files.pop(name, None):
                for needed in file.dependency:
                    add(needed)
                pool.Add(file)

        try:
            files = {file.name: file for file in descriptor_pb2.FileDescriptorSet.FromString(self._descriptors).file}
            for name in list(files):
                add(name)
            parse: Callable[[bytes], Any] = message_factory.GetMessageClass(
                pool.FindMessageTypeByName(self._kind)
            ).FromString
        except Exception as error:
            raise InputError(
                f"its Protobuf schema does not define `{self._kind}`: {error}. Record it again, with a "
                "FileDescriptorSet that includes all imports."
            ) from None
        return parse


def _content(message: Any) -> dict[str, Any]:
    """Every field. Protobuf leaves out a plain zero, so only a field that can tell it from no value may be unknown."""
    content: dict[str, Any] = {}
    for field in message.DESCRIPTOR.fields:
        name, kind, value = field.name, field.message_type, getattr(message, field.name)
        if kind and kind.GetOptions().map_entry:
            content[name] = [{"key": str(key), "value": _item(value[key])} for key in sorted(value)]
        elif _is_repeated(field):
            content[name] = list(map(_content, value) if kind else value)
        elif field.has_presence and not field.has_default_value and not message.HasField(name):
            content |= _unknown(field, (message.DESCRIPTOR,))
        else:
            content[name] = _content(value) if kind else value
            if field.enum_type:
                named = field.enum_type.values_by_number.get(value)
                content.setdefault(f"{name}_name", named.name if named else "")
    return content


def _item(value: Any) -> Any:
    return _content(value) if hasattr(value, "DESCRIPTOR") else value


def _unknown(field: Any, above: tuple[Any, ...]) -> dict[str, Any]:
    """A field that is not set, with NaN for each number in it. A time is zero, which stands for none, as in ROS."""
    name, kind = field.name, field.message_type
    if _is_repeated(field):
        return {name: []}
    if kind is None:
        blank = "" if field.cpp_type == field.CPPTYPE_STRING else math.nan
        return {name: blank} | ({f"{name}_name": ""} if field.enum_type else {})
    if set(kind.fields_by_name) in STAMPS:
        return {name: dict.fromkeys(kind.fields_by_name, 0)}
    if kind in above or len(above) > _DEEPEST:
        return {name: {}}
    return {name: {key: value for own in kind.fields for key, value in _unknown(own, (*above, kind)).items()}}


def _is_repeated(field: Any) -> bool:
    return bool(field.is_repeated if hasattr(field, "is_repeated") else field.label == field.LABEL_REPEATED)
