"""Validation errors in words that name the place and the remedy."""

from collections.abc import Callable, Iterator
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from trajcert.errors import InputError, nearest
from trajcert.spec.base import Place, PlacedError


def explain(error: ValidationError, model: type[BaseModel], where: Callable[[Place], str]) -> InputError:
    """The first few faults of a validation, each on a line. `where` gives the file and line of a key."""
    lines = []
    # A misspelt key is also a missing one, and the misspelling is the cause.
    for fault in sorted(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")[:4]:
        place = tuple(fault["loc"])
        cause = fault.get("ctx", {}).get("error")
        if isinstance(cause, PlacedError):
            place += cause.place
        key = "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in place).lstrip(".")
        lines.append(f"{where(place)}: {key + ': ' if key else ''}{cause or _describe(fault, model)}")
    return InputError("\n".join(lines))


def _describe(fault: Any, model: type[BaseModel]) -> str:
    place, value = fault["loc"], fault["input"]
    shown = f"`{str(value)[:60]}`" if value is not None else "nothing"
    match fault["type"]:
        case "extra_forbidden":
            return f"is not a known key. {nearest(str(place[-1]), _keys(model, place[:-1]))}"
        case "missing":
            return "is missing. Add it."
        case "literal_error" if isinstance(value, str):
            return f"{shown} is not known. {nearest(value, fault['ctx']['expected'].split(chr(39))[1::2])}"
        case "model_type" | "dict_type":
            return f"should be a mapping such as {{key: value}}, but is {shown}."
        case "tuple_type" | "list_type":
            return f"should be a list such as [a, b], but is {shown}."
        case "too_long" if fault["ctx"]["field_type"] != "Tuple":
            return f"has {len(value):,} entries, which passes the limit of {fault['ctx']['max_length']:,}."
        case "less_than_equal" if fault["ctx"]["le"] > 1:
            return f"{shown} passes the limit of {fault['ctx']['le']:,.0f}."
        case "float_parsing":
            return f"{shown} is not a number. Write it with a decimal point and no unit."
    return f"{fault['msg'].removeprefix('Input ')}, but is {shown}."


def _keys(model: type[BaseModel], place: Place) -> list[str]:
    """The keys allowed at a place."""
    named = False
    for step in place:
        fields = {field.alias or name: field for name, field in model.model_fields.items()}
        if not named and step in fields:
            model = next(_models(fields[str(step)].annotation), model)
            named = step == "state"  # The next step is the user's own name.
        else:
            named = False
    return [field.alias or name for name, field in model.model_fields.items()]


def _models(annotation: Any) -> Iterator[type[BaseModel]]:
    if not get_args(annotation) and isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _models(argument)
