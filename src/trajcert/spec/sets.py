"""Sets, as the spec writes them."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Literal

from pydantic import AfterValidator, Field, ValidationInfo, model_validator
from pydantic.json_schema import SkipJsonSchema

from trajcert.spec.base import Model, Name, Number, Positive
from trajcert.spec.maps import OccupancyMap, read_map


def _ordered(bounds: tuple[float, float]) -> tuple[float, float]:
    if not bounds[0] <= bounds[1] or bounds[0] == float("inf") or bounds[1] == float("-inf"):
        raise ValueError(f"[{bounds[0]:g}, {bounds[1]:g}] is empty. Write [low, high].")
    return bounds


def _distinct(axes: tuple[str, str]) -> tuple[str, str]:
    if axes[0] == axes[1]:
        raise ValueError(f"`{axes[0]}` is named twice. Name two different states.")
    return axes


Interval = Annotated[tuple[float, float], AfterValidator(_ordered)]
Plane = Annotated[tuple[Name, Name], AfterValidator(_distinct)]


class BallSet(Model):
    """The points within `radius` of `center`, in the states that `center` names."""

    center: dict[Name, Number] = Field(min_length=1)
    radius: Positive


class PolygonSet(Model):
    """A polygon in the plane of two states. It need not be convex."""

    axes: Plane
    points: list[tuple[Number, Number]] = Field(min_length=3)


class MapSet(Model):
    """The occupied cells of a Nav2 map, in the plane of two states."""

    file: Name
    """The map's YAML file, relative to the spec."""
    axes: Plane
    inflate: float = Field(default=0.0, ge=0, allow_inf_nan=False)
    """Metres by which the set grows: the robot's radius, say."""
    unknown: Literal["occupied", "free"] = "occupied"
    """What unknown cells count as, and all that is off the map."""
    grid: SkipJsonSchema[OccupancyMap | None] = None

    @model_validator(mode="after")
    def _load(self, info: ValidationInfo) -> MapSet:
        if self.grid is None:
            if not isinstance(info.context, Path):
                raise ValueError("has no `grid`. Read a spec that names a map with `load_spec`.")
            self.__dict__["grid"] = read_map(info.context / Path(self.file).expanduser())
        return self


class SetSpec(Model):
    """A set of states: exactly one of these keys, and a `name` if you like. States that it does not name are free."""

    name: Name | None = None
    """What the reason for a failure calls the set, as in "entered `ceiling`"."""
    box: Annotated[dict[Name, Interval], Field(min_length=1)] | None = None
    """[low, high] for each state named."""
    ball: BallSet | None = None
    polygon: PolygonSet | None = None
    inequality: str | None = None
    """Arithmetic over the states, such as `abs(v) >= 0.9`."""
    map: MapSet | None = None
    union: Annotated[list[SetSpec], Field(min_length=1)] | None = None
    intersection: Annotated[list[SetSpec], Field(min_length=1)] | None = None
    outside: SetSpec | None = None
    """The strict complement of a set."""

    @model_validator(mode="after")
    def _one_kind(self) -> SetSpec:
        choices = [key for key in SetSpec.model_fields if key != "name"]
        kinds = [kind for kind in choices if getattr(self, kind) is not None]
        if len(kinds) > 1:
            raise ValueError(f"has both `{kinds[0]}` and `{kinds[1]}`. List them under `union` or `intersection`.")
        if not kinds:
            raise ValueError(f"is empty. Give one of: {', '.join(choices)}.")
        return self
