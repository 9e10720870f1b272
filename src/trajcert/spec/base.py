"""Types that all parts of a spec share."""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field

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


class PlacedError(ValueError):
    """A validation error that belongs to a key below the model that raises it."""

    def __init__(self, place: Place, message: str) -> None:
        super().__init__(message)
        self.place = place
