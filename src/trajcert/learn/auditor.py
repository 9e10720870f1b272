"""The steps of an audit."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field

import numpy as np
from scipy import stats

from trajcert.alarm.evaluator import Status, judge
from trajcert.alarm.value.batch import Batch
from trajcert.assess.claim import percent
from trajcert.assess.labels import as_failures
from trajcert.certificate.model import Certificate, Role
from trajcert.errors import TrajcertError, count
from trajcert.learn.assignment import Assignment, assign, screen
from trajcert.learn.earliness import alert_share
from trajcert.learn.learner import Outcome, Progress, Training
from trajcert.learn.mlp import describe_platform
from trajcert.learn.replay import TOLERANCE, Agreement, replay
from trajcert.learn.synthesize import conclude
from trajcert.runs.episode import Episode
from trajcert.spec.loading import with_learner

IN_BOUND: tuple[Role, ...] = ("picked", "discarded", "satisfied")
_FIGURES = ("bound", "episodes", "compression", "levels", "hopeless", "given_up")
_TOO_LUCKY = 1e-5
"""The significance level at which a warm-up has too many of the failed runs to have been drawn at random."""


@dataclass
class Audit:
    """What an audit found."""

    faults: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    reproduced: bool = False
    """Whether synthesis on the warm-up and the counted runs alone gave the same V, checks and levels, bit for bit."""
    replay: Agreement | None = None
    """How closely it agreed. None if the audit did not get that far."""

    @property
    def valid(self) -> bool:
        """Whether no fault was found."""
        return not self.faults


def too_lucky(hidden: int, set_aside: int, failed: int, runs: int) -> bool:
    """Whether `hidden` failed runs among those `set_aside` are too many to be chance."""
    return bool(stats.hypergeom.sf(hidden - 1, runs, failed, set_aside) < _TOO_LUCKY)


class Auditor:
    """Audits one certificate, once. No verdict depends on its `platform`, which anyone can edit."""

    def __init__(self, certificate: Certificate, progress: Progress) -> None:
        self.certificate, self.result, self._progress = certificate, Audit(certificate.inconsistencies()), progress
        self._records = [record for record in certificate.with_role("warmup", *IN_BOUND) if not record.excused]

    def check(self, data: list[Episode], warmup_data: list[Episode], failed: list[Episode]) -> Audit:
        """Audit it against prepared runs."""
        listed = [record for record in self.certificate.runs if record.source == "failed"]
        if [record.fingerprint for record in listed] != [run.fingerprint for run in failed]:
            self.result.faults.append(
                f"it was given {count(len(listed), 'known failure')}, and the {len(failed):,} here are not those. Give "
                "the same ones, in the same order, with --failed"
            )
            return self.result
        excused = self._find_excused(warmup_data + data)
        data, warmup_data = ([run for run in own if not run.logged] for own in (data, warmup_data))
        data, warmup_data = as_failures(data, failed), as_failures(warmup_data, failed)
        certificate, result, runs = self.certificate, self.result, self._find(data, warmup_data)
        if len(runs) < len(self._records) or excused is None:
            return result
        given, own = sum(record.source is not None for record in self._records), set(runs)
        self._check_others(runs, [run for run in data if run not in own])
        self._check_warmup_data(runs[:given], data)
        self.check_copies(runs + data)
        drawn = set(runs[given:])
        if [run for run in data if run in drawn] != runs[given:]:
            result.notes.append(
                "The data is in another order than the certificate's runs. The order decides which runs are the "
                "warm-up."
            )
        try:
            spec = with_learner(certificate.spec, certificate.learner)
            assignment = assign(spec, runs[given:], runs[:given] + excused, failed)
            self._check_counts(assignment)
            self._check_learning(assignment, Training.of(spec, assignment, self._progress, self.revision()))
        except TrajcertError as error:
            result.faults.append(f"learning again from the same runs gives no certificate: {error}")
        return result

    def judge(self, run: Episode) -> Status:
        """The stored model's verdict."""
        return judge(self.certificate.spec, self.certificate.net, run, self.certificate.scorer)

    def revision(self) -> int:
        """The revision of the learner to replay."""
        return self.certificate.revision

    def wrong_direct_bound(self, finding: str) -> None:
        """Report that `direct_risk` miscounts the runs that lost data."""
        self.result.faults.append(finding)

    def excused(self) -> Counter[str]:
        """The fingerprints of the runs outside the bound that are left to `check_copies`, even if they fail."""
        return Counter()

    def check_copies(self, runs: list[Episode]) -> None:
        """A failed run counts each time, so none may be listed as a copy, even one that the data now lacks."""
        copies = {record.fingerprint: record for record in self.certificate.with_role("duplicate") if not record.source}
        for run in runs:
            if run.fingerprint in copies and self.judge(run).verdict == "ok":
                del copies[run.fingerprint]
        known = {run.fingerprint for run in runs}
        self.result.faults += [
            f"it leaves out the failed run `{record.id}` as a copy" for key, record in copies.items() if key in known
        ]

    def _find(self, data: list[Episode], warmup_data: list[Episode]) -> list[Episode]:
        """The run that matches each record. A run can match one record of the data and one of the warm-up data."""
        offered: dict[tuple[str | None, str], list[Episode]] = defaultdict(list)
        for source, candidates in ((None, data), ("warmup_data", warmup_data + data)):
            for run in candidates:
                offered[source, run.fingerprint].append(run)
        runs = []
        for record in self._records:
            if alike := offered[record.source, record.fingerprint]:
                runs.append(max(alike, key=lambda run: (run.stamp == record.stamp, run.id == record.id)))
                alike.remove(runs[-1])
            else:
                remedy = ". It was warm-up data: give it with --warmup-data" if record.source else ""
                self.result.faults.append(
                    f"the data lacks the certificate's run `{record.id}`, or that run has changed{remedy}"
                )
        return runs

    def _find_excused(self, runs: list[Episode]) -> list[Episode] | None:
        """The false alerts that it was taught, or None if one is missing."""
        logged = {run.fingerprint: run for run in runs if run.logged}
        records = [record for record in self.certificate.runs if record.excused]
        missing = [record.id for record in records if record.fingerprint not in logged]
        self.result.faults += [
            f"the data lacks its false alert `{name}`, or that run has changed. Give it with --warmup-data"
            for name in missing
        ]
        return None if missing else [logged[record.fingerprint] for record in records]

    def _check_others(self, own: list[Episode], others: list[Episode]) -> None:
        """Check the runs that are not in the certificate's bound. A failed one may have been left out on purpose."""
        certificate, excused, unseen = self.certificate, self.excused(), []
        exclusions = screen(certificate.spec, own + others, certificate.net, certificate.scorer)[len(own) :]
        for run, exclusion in zip(others, exclusions, strict=True):
            excused[run.fingerprint] -= 1
            if exclusion is None and excused[run.fingerprint] < 0:
                unseen.append(run)
        for run in unseen:
            if (status := self.judge(run)).verdict != "ok":
                self.result.faults.append(
                    f"run `{run.id}` fails ({status.reason}) and is not in the bound. If it was added after "
                    "synthesis, audit without it, and give new runs to `verify`"
                )
        if unseen:
            self.result.notes.append(f"{count(len(unseen), 'run')} in the data took no part in synthesis.")

    def _check_warmup_data(self, given: list[Episode], data: list[Episode]) -> None:
        """Check that failed runs were not kept out of the bound by giving them as warm-up data."""
        certificate, result = self.certificate, self.result
        moved = {run.fingerprint for run in data} - {run.fingerprint for run in certificate.runs if not run.source}
        both = [run for run in given if run.fingerprint in moved]
        if not (failed := [run for run in both if self.judge(run).verdict != "ok"]):
            return
        kept = count(len(failed), "failed run")
        finding = f"warm-up data keeps {kept} of the data, such as `{failed[0].id}`, out of the bound"
        in_all = len(failed) + len(certificate.with_role("discarded"))
        if too_lucky(len(failed), len(both), in_all, len(both) + certificate.episodes):
            result.faults.append(f"its {finding}: too many for chance. If they are trial runs, keep them out of DATA")
        else:
            result.notes.append(
                f"The {finding}. The bound holds only if the warm-up data was chosen without looking at which runs "
                "failed."
            )

    def _check_counts(self, assignment: Assignment) -> None:
        certificate, faults, runs = self.certificate, self.result.faults, assignment.runs
        batch = Batch(certificate.spec, runs)
        for record, run in zip(self._records, runs, strict=True):
            if record.outcome != run.outcome:
                faults.append(f"the label of run `{run.id}` is not the one that it was learned with")
            if record.role == "satisfied" and (status := self.judge(run)).verdict != "ok":
                faults.append(f"run `{run.id}` is listed as passing, but fails: {status.reason}")
        warmup = np.array([record.role == "warmup" for record in self._records])
        if np.flatnonzero(warmup).tolist() != assignment.positions("warmup"):
            faults.append("its warm-up is not the one that its spec and seed give")
        drawn, hopeless = warmup[assignment.given :], batch.hopeless[assignment.given :]
        hidden, failed = int(hopeless[drawn].sum()), int(hopeless.sum())
        if too_lucky(hidden, int(drawn.sum()), failed, len(drawn)):
            faults.append(f"its warm-up holds {hidden} of the {failed} failed runs: too many for chance")
        if (violations := int(batch.violates[~warmup].sum())) != certificate.property_violations:
            faults.append(f"it states {certificate.property_violations} property violations; the data has {violations}")
        if (unknown := int(batch.unknown[~warmup].sum())) != certificate.unknown_outcomes:
            self.wrong_direct_bound(
                f"the outcome is unknown for {count(unknown, 'run')} that lost data, but its direct_risk counts "
                f"{certificate.unknown_outcomes}. The right value is {percent(certificate.direct_risk_with(unknown))}"
            )
        if abs(alert_share(certificate.spec, certificate.net) - certificate.alert_share) > 0.02:
            faults.append("its alert_share does not match the one computed from its network")

    def _check_learning(self, assignment: Assignment, training: Training) -> None:
        """Check that the counted runs alone give the same model, and that all runs give the same levels and counts."""
        certificate, result, pool = self.certificate, self.result, assignment.pool
        roles = [self._records[index].role for index in assignment.positions("satisfied")]
        picked, discarded = ([i for i, own in enumerate(roles) if own == role] for role in ("picked", "discarded"))
        if training.ranges != (certificate.ranges or {}):
            result.faults.append("its `ranges` are not those that its warm-up gives")
            return
        stored = Outcome(certificate.net, picked, discarded, certificate.checks)
        result.replay = agreement = replay(training, assignment, stored)
        result.reproduced = agreement.kind == "exact"
        if agreement.kind == "different":
            result.faults.append(
                f"synthesis on the warm-up and the counted runs does not give its model: {agreement.figures()}. It "
                f"names {certificate.platform}; this is {describe_platform()}"
            )
            return
        if not result.reproduced:
            with training.learner() as learner:
                learner.adopt(stored)
        batch = Batch(training.spec, pool)
        outcome = stored if agreement.kind == "unstable" else training.learn(pool, batch)
        self._check_levels(outcome, pool)
        again = conclude(training.spec, assignment, batch, outcome)
        due = [(run.role, run.odd) for run in again.runs if run.source != "failed" and not run.excused]
        if due != [(run.role, run.odd) for run in self._records]:
            result.faults.append("the runs that it counts are not those that synthesis picks and discards")
        if certificate.lengths and certificate.lengths != again.lengths:
            result.faults.append(f"the lengths that it states are not those of its runs, which lasted {again.lengths}")
        for name in _FIGURES:
            if (stated := getattr(certificate, name)) != (due := getattr(again, name)):
                result.faults.append(f"it states {name} = {stated}, but synthesis gives {due}")
        # Only counts are compared: a bound's last digits vary with SciPy, and the certificate checks it against them.
        claimed, given = (one and (one.alerted, one.tried) for one in (certificate.caught, again.caught))
        if claimed != given:
            result.faults.append(f"it states caught = {claimed} as (alerted, tried), but synthesis gives {given}")

    def _check_levels(self, due: Outcome, pool: list[Episode]) -> None:
        """Compare V's shift and the limits with those that all the runs set."""
        certificate, faults = self.certificate, self.result.faults
        if due.levels and (off := abs(due.network.layers[-1][1][0] - certificate.layers[-1].bias[0])) > TOLERANCE:
            faults.append(f"V's shift is {off:.2g} from the one that its {count(len(pool), 'run')} set")
        if due.checks and certificate.checks:
            ratios = np.abs(np.divide(certificate.checks.limits, due.checks.limits) - 1)
            if wrong := int((ratios > TOLERANCE).sum()):
                faults.append(
                    f"it has {count(wrong, 'limit')} that its checks and its runs do not give: number "
                    f"{ratios.argmax()} is off by {100 * ratios.max():.3g}%"
                )
