"""A certificate: V, its risk bound, and all that the bound was computed from."""

from __future__ import annotations

import hashlib
import json
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from trajcert import limits
from trajcert.certificate.bounds import compression_risk, direct_risk
from trajcert.certificate.guards import guards_of
from trajcert.certificate.network import Activation, Network, scaling
from trajcert.errors import InputError
from trajcert.files import write_whole
from trajcert.spec.base import Array, Model, Number
from trajcert.spec.model import Spec

Role = Literal["warmup", "picked", "discarded", "satisfied", "duplicate", "skipped"]
DOUBTFUL_COPY = "; it fails, and no date shows that it is not a repeat"
"""Ends the reason of a failed run that was left out as a copy."""
POSSIBLE_REPEAT = "it fails, and may be a repeat of an earlier run and no copy"
"""The reason of a run that counts in Theorem 1, but is no evidence for the direct bound.

Stored certificates are checked by these words and warned of by those above, so neither may change."""


class RunRecord(Model):
    """What synthesis did with one run."""

    id: str
    fingerprint: str
    stamp: int = 0
    """When it started, in nanoseconds; 0 if its clock starts with it."""
    role: Role
    reason: str = ""


class Layer(Model):
    """`weights` has a row for each input."""

    weights: list[list[Number]]
    bias: list[Number]


class Certificate(Model):
    """With `confidence`, a new run like the recorded ones is not ok with probability at most `risk`."""

    format: Literal["trajcert-certificate"] = "trajcert-certificate"
    version: Literal[1] = 1
    risk: float = Field(ge=0, le=1)
    confidence: float = Field(gt=0, lt=1)
    episodes: int = Field(ge=1, le=limits.EPISODES)
    """N: the runs in the bound."""
    compression: int = Field(ge=0)
    """k: those of them that were picked or discarded."""
    property_violations: int = Field(ge=0)
    """Those of them that broke the property itself."""
    direct_risk: float = Field(ge=0, le=1)
    alert_share: float = Field(ge=0, le=1)
    """The share of the domain outside the unsafe set where V > 0."""
    unwarned_share: float = Field(default=0.0, ge=0, le=1)
    """The share of the edge of a part of the unsafe set that a run could reach with no alert before, at worst."""
    spec: Spec
    activation: Activation
    layers: list[Layer] = Field(min_length=1, max_length=limits.LAYERS + 1)
    runs: list[RunRecord]
    """Every run that synthesis was given, in order."""
    platform: str
    """The software and processor on which a replay is exact."""
    digest: str = ""
    """SHA-256 of all the rest. It shows damage and careless edits; only `audit` shows careful ones."""

    @model_validator(mode="after")
    def _layers_fit(self) -> Certificate:
        inputs = len(self.spec.state)
        for number, layer in enumerate(self.layers):
            if len(layer.weights) != inputs or any(len(row) != len(layer.bias) for row in layer.weights):
                raise ValueError(f"the weights of layer {number} have the wrong shape.")
            inputs = len(layer.bias)
        if inputs != 1:
            raise ValueError("the last layer must have one output.")
        return self

    @cached_property
    def net(self) -> Network:
        """The network, ready to evaluate."""
        layers = tuple((np.array(layer.weights), np.array(layer.bias)) for layer in self.layers)
        return Network(*scaling(self.spec), layers, self.activation)

    def network(self, states: ArrayLike) -> Array:
        """V without its guards, for an array [..., n]."""
        with np.errstate(all="ignore"):
            return self.net(as_states(self.spec, states))

    def value(self, states: ArrayLike) -> Array:
        """V for an array [..., n]; NaN at a state that is not finite."""
        return guards_of(self.spec, as_states(self.spec, states)).value(self.network(states))

    def save(self, path: str | Path) -> None:
        """Write the certificate as JSON, whole or not at all."""
        write_whole(Path(path), self.to_json())

    def to_json(self) -> str:
        """The text of the certificate's file."""
        return self.model_dump_json(by_alias=True, exclude_none=True, indent=1) + "\n"

    def with_role(self, *roles: Role) -> list[RunRecord]:
        """The records of the runs that had one of these roles."""
        return [run for run in self.runs if run.role in roles]

    def sealed(self) -> Certificate:
        """A copy whose digest matches its content."""
        # Defaults are left out, so that a later release can add optional keys and still open this file.
        # Python spells the numbers, as its way does not change between versions.
        content = json.dumps(self.model_dump(by_alias=True, exclude_defaults=True, exclude={"digest"}))
        return self.model_copy(update={"digest": hashlib.sha256(content.encode()).hexdigest()})

    def inconsistencies(self) -> list[str]:
        """The ways in which the certificate contradicts itself."""
        n, k = len(self.with_role("picked", "discarded", "satisfied")), len(self.with_role("picked", "discarded"))
        found = []
        if (self.episodes, self.compression) != (n, k):
            found.append(f"it states N = {self.episodes} and k = {self.compression}, but its runs give {n} and {k}")
        if self.confidence != self.spec.confidence:
            found.append("its confidence is not its spec's")
        repeats = sum(run.reason == POSSIBLE_REPEAT for run in self.runs)
        for name, bound, episodes, counted in (
            ("risk", compression_risk, self.episodes, self.compression),
            ("direct_risk", direct_risk, max(self.episodes - repeats, 1), self.property_violations),
        ):
            due = bound(episodes, min(counted, episodes), self.confidence)
            if abs(getattr(self, name) - due) > 1e-9 * due:
                found.append(f"its {name} is {getattr(self, name):.6g}, but its counts give {due:.6g}")
        if self.sealed().digest != self.digest:
            found.append("its content does not match its digest, so it was edited or damaged")
        return found

    def __eq__(self, other: Any) -> bool:
        return isinstance(other, Certificate) and self.to_json() == other.to_json()


def as_states(spec: Spec, states: ArrayLike) -> Array:
    """An array [..., n] of floats, or an error that names the states."""
    try:
        array = np.asarray(states, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"States must be an array of numbers: {error}.") from None
    if array.shape[-1:] != (len(spec.state),):
        raise InputError(f"States need a last axis of {len(spec.state)} ({', '.join(spec.names)}), not {array.shape}.")
    return array
