"""A certificate: V and its checks, their risk bound, and all that the bound was computed from."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from trajcert import limits
from trajcert.alarm.checks.panel import Checks
from trajcert.alarm.checks.scorer import Scorer
from trajcert.alarm.quaternions import Quaternion, check_fit
from trajcert.alarm.value.guards import guards_of
from trajcert.alarm.value.network import Activation, Network, scaling
from trajcert.certificate import version1
from trajcert.certificate.bounds import compression_risk, direct_risk, least_caught, most_given_up, rank_risk
from trajcert.errors import InputError
from trajcert.files import write_whole
from trajcert.runs.summary import Lengths
from trajcert.spec.base import Array, Model, Number, PlacedError, written_if_used
from trajcert.spec.learners import LEARNERS, LearnerName, level_count
from trajcert.spec.model import Ranges, Spec

Role = Literal["warmup", "picked", "discarded", "satisfied", "duplicate", "skipped", "taught", "tested"]
"""The last two are for runs that were given as failures."""
POSSIBLE_REPEAT = "it fails, and may be a repeat of an earlier run and no copy"
"""The reason stored for a failed repeat of a run. It counts toward `risk`, but not toward `direct_risk`.

Stored certificates are checked against these words, so they must not change.
"""
UNLABELLED = "it has no label, and so is not taken as a success"
DULLED_CHECKS = "; most limits of the checks are far above what is usual"
"""Appended to each picked run's reason when outlier runs have raised the limits so far that the checks miss much."""


class RunRecord(Model):
    """What synthesis did with one run."""

    id: str
    fingerprint: str
    stamp: int = 0
    """When it started, in nanoseconds; 0 if its clock starts with it."""
    role: Role
    reason: str = ""
    source: Literal["warmup_data", "failed"] | None = None
    """Set for a run that was given as warm-up data, or as a known failure."""
    outcome: bool | None = None
    """Its label, if it has one: whether it succeeded."""
    odd: Literal[True] | None = None
    """Set for a run so unlike the others that it set no limit. In the bound it counts in r. `reason` has the cause."""
    excused: Literal[True] | None = None
    """Set for warm-up data from a logbook. It trained nothing: the limits were raised afterwards to let it pass."""


class Caught(Model):
    """How many failed runs that nothing was learned from rang the alarm."""

    tried: int = Field(ge=0, le=limits.EPISODES)
    alerted: int = Field(ge=0)
    at_least: float = Field(ge=0, le=1)
    """With the certificate's confidence, at least this share of such failures ring it."""


class Layer(Model):
    """`weights` has a row for each input."""

    weights: list[list[Number]]
    bias: list[Number]


class Certificate(Model):
    """With `confidence`, a new run like the recorded ones is not ok with probability at most `risk`."""

    format: Literal["trajcert-certificate"] = "trajcert-certificate"
    version: Literal[1, 2, 3] = 1
    """Synthesis writes 3. No default here may change, as the digest leaves defaults out."""
    learner: LearnerName = "tube"
    revision: int = Field(default=1, ge=1)
    """Which form of that learner it was, so that an audit can replay it."""
    risk: float = Field(ge=0, le=1)
    bound: Literal["rank", "compression"] = "compression"
    """Which bound gave `risk`. The learner decides."""
    confidence: float = Field(gt=0, lt=1)
    episodes: int = Field(ge=1, le=limits.EPISODES)
    """N: the runs in the bound."""
    compression: int = Field(ge=0)
    """k: those of them that were picked or discarded."""
    compression_risk: float = Field(default=1.0, ge=0, le=1)
    """Theorem 1 for N and k, whichever bound gave `risk`."""
    levels: int = Field(default=0, ge=0, le=limits.EPISODES)
    """m: how many thresholds the N runs set, including V's shift. This and the next two are 0 without the rank bound.
    """
    hopeless: int = Field(default=0, ge=0)
    """r: those of the N runs that fail whatever the levels are, the odd ones, and the failed repeats."""
    given_up: int = Field(default=0, ge=0)
    """Those of the N runs that were discarded for `risk_budget`."""
    property_violations: int = Field(ge=0)
    """Those of the N runs that broke the property itself."""
    unknown_outcomes: int = Field(default=0, ge=0)
    """Other runs among the N that lost data, and so may have broken it unseen. `direct_risk` counts both kinds."""
    direct_risk: float = Field(ge=0, le=1)
    false_alarm_risk: float | None = Field(default=None, ge=0, le=1)
    """With labels: at most this share of the runs that succeed are not ok."""
    caught: Caught | None = None
    alert_share: float = Field(ge=0, le=1)
    """The share of the domain outside the unsafe set where V > 0."""
    unwarned_share: float = Field(default=0.0, ge=0, le=1)
    """For the worst part of the unsafe set, the fraction of its edge that a run could reach with no earlier alert."""
    lengths: Lengths | None = None
    """How long the N runs lasted. None if the file does not say."""
    frames: dict[str, str] = Field(default_factory=dict)
    """The frame_id of each topic in those runs, where their recordings give one."""
    spec: Spec
    ranges: Ranges | None = None
    """For each state that `domain` leaves out, the range learned from the warm-up. It is a scale, and no limit."""
    activation: Activation
    layers: list[Layer] = Field(min_length=1, max_length=limits.LAYERS + 1)
    quaternions: list[Quaternion] | None = None
    """The states whose sign the network ignores."""
    checks: Checks | None = None
    runs: list[RunRecord]
    """Every run that synthesis was given, in order, the warm-up data first."""
    platform: str
    """The software and processor on which a replay is exact."""
    digest: str = ""
    """SHA-256 of all other fields. It detects damage and edits; `audit` is needed if the digest was recomputed too."""

    _written = written_if_used("revision")

    @model_validator(mode="after")
    def _scale_spec(self) -> Certificate:
        ranges = self.ranges or {}
        if set(ranges) != set(self.spec.state).difference(self.spec.domain):
            raise PlacedError(("ranges",), "must have the states that `domain` leaves out, and no others.")
        if not all(1e-100 < high - low < 1e100 for low, high in ranges.values()):
            raise PlacedError(("ranges",), "has one that is not usable. Use the file that synthesis wrote.")
        self.__dict__["spec"] = self.spec.with_ranges(ranges)
        return self

    @model_validator(mode="after")
    def _layers_fit(self) -> Certificate:
        inputs = len(self.spec.state)
        for number, layer in enumerate(self.layers):
            if len(layer.weights) != inputs or any(len(row) != len(layer.bias) for row in layer.weights):
                raise ValueError(f"the weights of layer {number} have the wrong shape.")
            inputs = len(layer.bias)
        if inputs != 1:
            raise ValueError("the last layer must have one output.")
        check_fit(self.quaternions or [], len(self.spec.state))
        return self

    @model_validator(mode="after")
    def _fill_in_version_1(self) -> Certificate:
        if self.version == 1:
            self.__dict__.update(version1.implied(self.__dict__))
        return self

    @model_validator(mode="after")
    def _checks_fit(self) -> Certificate:
        try:
            if self.scorer and self.checks and (grading := self.checks.grading):
                for packed in (grading.mean, grading.spread):
                    packed.array(len(self.checks.limits))
        except ValueError as error:
            raise PlacedError(("checks",), f"{error} Use the file that synthesis wrote.") from None
        return self

    @cached_property
    def scorer(self) -> Scorer | None:
        """The checks, ready to evaluate, if there are any."""
        return None if self.checks is None else Scorer(self.spec, self.checks)

    @cached_property
    def net(self) -> Network:
        """The network, ready to evaluate."""
        layers = tuple((np.array(layer.weights), np.array(layer.bias)) for layer in self.layers)
        return Network(*scaling(self.spec), layers, self.activation, tuple(self.quaternions or ()))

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
        return self.model_dump_json(by_alias=True, exclude_none=True, exclude=self._unstored(), indent=1) + "\n"

    def with_role(self, *roles: Role) -> list[RunRecord]:
        """The records of the runs that had one of these roles."""
        return [run for run in self.runs if run.role in roles]

    def odd_runs(self, *roles: Role) -> list[RunRecord]:
        """The records of the runs that were set aside as odd: all of them, or those with one of these roles."""
        return [run for run in (self.with_role(*roles) if roles else self.runs) if run.odd]

    def sealed(self) -> Certificate:
        """A copy whose digest matches its content."""
        # Defaults are left out, so that a later release can add optional keys and still open this file.
        # Use Python's number formatting, which does not change between versions.
        content = json.dumps(
            self.model_dump(by_alias=True, exclude_defaults=True, exclude={"digest", *self._unstored()})
        )
        return self.model_copy(update={"digest": hashlib.sha256(content.encode()).hexdigest()})

    def inconsistencies(self) -> list[str]:
        """The ways in which the certificate contradicts itself."""
        n, k = len(self.with_role("picked", "discarded", "satisfied")), len(self.with_role("picked", "discarded"))
        found = []
        if (self.episodes, self.compression) != (n, k):
            found.append(
                f"it states N = {self.episodes} and k = {self.compression} (`episodes` and `compression`), but its "
                f"runs give {n} and {k}"
            )
        if self.confidence != self.spec.confidence:
            found.append("its confidence differs from the one in its spec")
        repeats = sum(run.reason == POSSIBLE_REPEAT for run in self.runs)
        if "learner" not in self._unstored():
            found += self._learner_faults(repeats)
        found += self._odd_faults()
        due = {
            "risk": self.risk_with(0),
            "compression_risk": compression_risk(self.episodes, min(self.compression, self.episodes), self.confidence),
            "direct_risk": self.direct_risk_with(self.unknown_outcomes),
        }
        for name, value in due.items():
            if name not in self._unstored() and abs(getattr(self, name) - value) > 1e-9 * value:
                found.append(f"its {name} is {getattr(self, name):.6g}, but its counts give {value:.6g}")
        if self.false_alarm_risk is not None and self.false_alarm_risk < (due_risk := self.risk_of_successes()) - 1e-9:
            found.append(f"its false_alarm_risk is {self.false_alarm_risk:.6g}, but its counts give {due_risk:.6g}")
        if (own := self.caught) and own.at_least > least_caught(own.tried, own.alerted, self.confidence) + 1e-9:
            found.append(f"it claims to catch {own.at_least:.6g} of failures, which its counts do not give")
        if self.sealed().digest != self.digest:
            found.append("its content does not match its digest, so it was edited or damaged")
        return found

    def risk_with(self, failed: int) -> float:
        """The risk if `failed` more runs had been in the bound, and all of them had failed."""
        n = self.episodes + failed
        if self.bound == "compression":
            return compression_risk(n, min(self.compression + failed, n), self.confidence)
        if not self.levels or self.hopeless + self.given_up > self.episodes:
            return 1.0
        return rank_risk(n, self.levels, self.hopeless + failed, self.confidence, self.given_up)

    def risk_of_successes(self) -> float:
        """The bound over the N runs without those labelled a failure, none of which set a level."""
        failures = sum(run.outcome is False for run in self.with_role("discarded"))
        n, hopeless = self.episodes - failures, self.hopeless - failures
        if self.bound == "compression":
            return compression_risk(n, self.compression - failures, self.confidence) if n > 0 else 1.0
        if n < 1 or not self.levels or not 0 <= hopeless <= n - self.given_up:
            return 1.0
        return rank_risk(n, self.levels, hopeless, self.confidence, self.given_up)

    def direct_risk_with(self, unknown: int) -> float:
        """The direct bound if `unknown` of the N runs have an unknown outcome."""
        distinct = max(self.episodes - sum(run.reason == POSSIBLE_REPEAT for run in self.runs), 1)
        return direct_risk(distinct, min(self.property_violations + unknown, distinct), self.confidence)

    def _learner_faults(self, repeats: int) -> list[str]:
        """The ways in which the bound, the levels and their counts do not fit the learner and the runs."""
        if (revision := LEARNERS[self.learner].revisions.get(self.revision)) is None:
            return [f"it states revision {self.revision}, which `{self.learner}` does not have in this release"]
        found, ranked = [], bool(revision.levels)
        if self.learner != self.spec.learner:
            found.append(f"its learner is `{self.learner}`, but its spec's is `{self.spec.learner}`")
        if (self.bound == "rank") != ranked:
            found.append(f"it states the {self.bound} bound, which is not the one for `{self.learner}`")
        if self.checks and not set(self.checks.learned) <= set(revision.checks):
            found.append(f"it has checks other than those which `{self.learner}` learns")
        levels = max(self.levels, 2) if self.checks else int(ranked)
        if self.checks and self.version > 2:
            levels = max(level_count(self.episodes - repeats, revision, warmup=1), 2)
        if self.levels != levels or (ranked and len(self.with_role("picked")) > levels):
            found.append(
                f"it states m = {self.levels} (`levels`), which does not match its thresholds and the runs that set "
                "them"
            )
        given_up = hopeless = 0
        if ranked and repeats <= self.hopeless <= self.episodes > repeats:
            budget = self.spec.synthesis.risk_budget
            given_up = most_given_up(self.episodes - repeats, levels, self.hopeless - repeats, budget, self.confidence)
        if ranked:
            hopeless = len(self.with_role("discarded")) - given_up
        if (self.hopeless, self.given_up) != (hopeless, given_up) or (ranked and self.property_violations > hopeless):
            found.append(
                f"it states r = {self.hopeless} (`hopeless`) with {self.given_up} given up, which does not match its "
                "list of runs"
            )
        return found

    def _odd_faults(self) -> list[str]:
        """The ways in which the runs marked as odd do not fit the fences and the counts."""
        found, counted = [], len(self.odd_runs("discarded"))
        fences = self.checks.grading.fences if self.checks and self.checks.grading else None
        if fences and fences[0] > fences[1]:
            found.append("its near fence is beyond its far one")
        if passed := self.odd_runs("picked", "satisfied"):
            found.append(f"it marks run `{passed[0].id}` as odd, but does not count it as failed")
        if counted and not fences:
            found.append("it marks runs in the bound as odd, but has no fences")
        elif counted and counted + self.property_violations > self.hopeless:
            found.append(f"it states r = {self.hopeless} (`hopeless`), too few for its odd runs and its violations")
        return found

    def _unstored(self) -> set[str]:
        """The keys that this certificate's format version lacks. They are left out of its file and digest."""
        return set(version1.LACKS) if self.version == 1 else set()

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Certificate:
        """A copy with some changes, which builds its own network and scorer."""
        copied = super().model_copy(update=update, deep=deep)
        for cached in ("net", "scorer"):
            copied.__dict__.pop(cached, None)
        copied.__dict__["spec"] = copied.spec.with_ranges(copied.ranges or {})
        return copied

    def __getstate__(self) -> dict[Any, Any]:
        state = super().__getstate__()
        return {**state, "__dict__": {key: value for key, value in state["__dict__"].items() if key != "scorer"}}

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
