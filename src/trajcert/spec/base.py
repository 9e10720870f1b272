"""Types that all parts of a spec share."""

from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field, SerializerFunctionWrapHandler, model_serializer

Array = NDArray[np.float64]
Number = Annotated[float, Field(allow_inf_nan=False)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]
Name = Annotated[str, Field(min_length=1)]

Place = tuple[str | int, ...]
"""The keys that lead to a value in a spec."""

TOLERANCE = 1e-6
"""Seconds within which two times are the same instant."""


class Model(BaseModel):
    """An immutable record that refuses unknown keys."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, ser_json_inf_nan="strings", use_attribute_docstrings=True, defer_build=True
    )


def written_if_used(*keys: str) -> Any:
    """A serializer that leaves out these keys at their defaults, so that an older monitor still reads the file."""

    def serialize(self: Model, handler: SerializerFunctionWrapHandler) -> Any:
        unused = [key for key in keys if getattr(self, key) == type(self).model_fields[key].default]
        return {key: value for key, value in handler(self).items() if key not in unused}

    return model_serializer(mode="wrap")(serialize)


class PlacedError(ValueError):
    """A validation error that belongs to a key below the model that raises it."""

    def __init__(self, place: Place, message: str) -> None:
        super().__init__(message)
        self.place = place
