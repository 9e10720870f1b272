"""Large arrays of weights, stored compactly in JSON."""

from __future__ import annotations

import base64
import binascii
import math

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, NonNegativeInt

from trajcert.spec.base import Array, Model

_LARGEST = 1e30


class Packed(Model):
    """An array as little-endian 32-bit floats in row order, in Base64."""

    shape: list[NonNegativeInt] = Field(max_length=8)
    data: str

    @classmethod
    def of(cls, values: ArrayLike) -> Packed:
        """An array, rounded to 32 bits."""
        array = np.clip(values, -_LARGEST, _LARGEST).astype("<f4")
        return cls(shape=list(array.shape), data=base64.b64encode(array.tobytes()).decode())

    def array(self, *shape: int | None) -> Array:
        """The array. Raises ValueError unless it is whole, finite and of this shape, where None is any size but 0."""
        try:
            content = base64.b64decode(self.data, validate=True)
        except (binascii.Error, ValueError):
            raise ValueError("an array is not in Base64.") from None
        fits = len(shape) == len(self.shape) and all(
            size > 0 if due is None else size == due for size, due in zip(self.shape, shape, strict=True)
        )
        if not fits or len(content) != 4 * math.prod(self.shape):
            raise ValueError("an array does not fit the states.")
        values = np.frombuffer(content, "<f4").reshape(self.shape)
        if not np.isfinite(values).all():
            raise ValueError("an array holds a number that is not finite.")
        return values.astype(np.float64)
