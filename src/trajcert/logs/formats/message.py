"""Messages that ROS did not define, in the form that `stream.fields` reads."""

from collections.abc import Hashable
from functools import lru_cache
from types import SimpleNamespace
from typing import Any


@lru_cache(maxsize=4096)
def message_class(name: str, fields: tuple[str, ...], shape: Hashable = ()) -> Any:
    """The class of the messages with these fields. They may have more attributes, which are not listed.

    A reader checks its field paths once for each class, so messages that differ in `shape` get different classes.
    """
    members = {"__msgtype__": name, "get_fields_and_field_types": staticmethod(lambda: fields)}
    return type("Message", (SimpleNamespace,), members)
