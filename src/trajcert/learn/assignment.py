"""Which runs are the warm-up, which are in the bound, and which are left out as copies or for where they start."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from trajcert.alarm.checks.scorer import Scorer
from trajcert.alarm.evaluator import judge
from trajcert.alarm.value.batch import Batch
from trajcert.alarm.value.guards import guards_of
from trajcert.alarm.value.network import Network
from trajcert.assess.labels import as_failures, roles_of_failures
from trajcert.certificate.model import Role
from trajcert.errors import InputError, NoCertificateError, count
from trajcert.runs.episode import Episode
from trajcert.runs.selection import NOT_DATA, Copies, reasons_to_skip, warmup_positions
from trajcert.spec.learners import newest, revision_of
from trajcert.spec.model import Spec

Exclusion = tuple[Literal["skipped", "duplicate"], str]


def screen(
    spec: Spec, runs: Sequence[Episode], network: Network | None = None, scorer: Scorer | None = None
) -> list[Exclusion | None]:
    """For each prepared run, why it is left out, or None. Without `network`, only hopeless runs count as failed."""
    copies = Copies()
    exclusions: list[Exclusion | None] = []
    for run, outside in zip(runs, reasons_to_skip(spec, runs), strict=True):
        if outside:
            exclusions.append(("skipped", outside))
            continue
        failed = run.fingerprint in copies and _fails(spec, run, network, scorer)  # Only a repeat needs judging.
        reason = copies.add(run.fingerprint, failed, run.id)
        exclusions.append(("duplicate", reason) if reason else None)
    return exclusions


def _fails(spec: Spec, run: Episode, network: Network | None, scorer: Scorer | None) -> bool:
    if network is None:
        return bool(Batch(spec, [run]).hopeless[0])
    return judge(spec, network, run, scorer).verdict != "ok"


@dataclass(frozen=True)
class Assignment:
    """The runs before learning. The first `given` are the warm-up data."""

    runs: list[Episode]
    given: int
    roles: list[tuple[Role, str]]
    """Each run's role, with its reason. Those in the bound are `satisfied` so far."""
    failed: Sequence[Episode] = ()
    failed_roles: Sequence[tuple[Role, str]] = ()
    """The runs that were given as failures, which are never in the bound, and their roles."""
    excused: Sequence[Episode] = ()
    """Warm-up data from a logbook: false alerts. An earlier certificate picked them, and its limits may have come from
    the runs now in the bound. So they must not change the roles, the training or the levels, and only raise limits."""

    def failures(self, role: Role) -> list[Episode]:
        """The given failures with a role."""
        return [run for run, (own, _) in zip(self.failed, self.failed_roles, strict=True) if own == role]

    def positions(self, role: Role) -> list[int]:
        """Where the runs with a role are."""
        return [index for index, (own, _) in enumerate(self.roles) if own == role]

    @property
    def warmup(self) -> list[Episode]:
        """The runs to train on, given or drawn."""
        return [self.runs[index] for index in self.positions("warmup")]

    @property
    def pool(self) -> list[Episode]:
        """The N runs in the bound."""
        return [self.runs[index] for index in self.positions("satisfied")]


def assign(
    spec: Spec, data: Sequence[Episode], warmup_data: Sequence[Episode] = (), failed: Sequence[Episode] = ()
) -> Assignment:
    """Give each prepared run its role. A good run that is in both `data` and `warmup_data` is used as warm-up only."""
    if not data:
        raise InputError("There are no runs to learn from.")
    refuse_logged(data)
    excused = list({run.fingerprint: run for run in warmup_data if run.logged}.values())
    for run in excused:
        if fault := _inexcusable(spec, run, failed):
            raise InputError(f"--warmup-data: run `{run.id}` cannot be taught as a false alert, since {fault}.")
    warmup_data = [run for run in warmup_data if not run.logged]
    runs, given = as_failures([*warmup_data, *data], failed), len(warmup_data)
    exclusions = screen(spec, runs)
    roles: list[tuple[Role, str]] = [exclusion or ("satisfied", "") for exclusion in exclusions]
    for index, (role, reason) in enumerate(roles[:given]):
        roles[index] = "warmup" if role == "satisfied" else role, reason
    usable = [index for index in range(given, len(runs)) if exclusions[index] is None]
    if not usable and any(role == "duplicate" for role, _ in roles[given:]):
        raise NoCertificateError(
            "Every usable run is also in the warm-up data, which leaves none for the bound. Record new runs for it."
        )
    if not usable:
        raise NoCertificateError(
            f"No run starts in the initial set: `{data[0].id}` {roles[given][1]}. Check `initial`, and the states' "
            "frame and units; for one long recording, set `episodes.start`."
        )
    chosen = warmup_positions(spec, len(usable), exclusions[:given].count(None))
    if len(chosen) == len(usable):
        raise NoCertificateError(
            f"The warm-up takes all of the {count(len(usable), 'usable run')}, and leaves none for the bound. "
            "Lower `synthesis.warmup`, or record more runs."
        )
    for position in chosen:
        roles[usable[position]] = "warmup", ""
    return Assignment(runs, given, roles, as_failures(failed, failed), roles_of_failures(spec, failed, runs), excused)


def refuse_logged(data: Sequence[Episode]) -> None:
    """Runs from a logbook can never be in a bound."""
    if logged := [run.id for run in data if run.logged]:
        raise InputError(f"Run `{logged[0]}` {NOT_DATA}")


def _inexcusable(spec: Spec, whole: Episode, failed: Sequence[Episode]) -> str:
    """Why no raising of the limits could rightly let a logged run pass, or nothing."""
    if not revision_of(spec.learner, newest(spec.learner)).levels:
        return f"the learner `{spec.learner}` has no limits to raise. Use `forecast`"
    if not (whole.logged and whole.logged.free):
        return "it does not show the robot from its start until it was stopped. Name a whole run's file in the logbook"
    if any(whole.fingerprint == run.fingerprint for run in failed):
        return "it is also given with `--failed`"
    if outside := reasons_to_skip(spec, [whole])[0]:
        return f"it {outside}"
    run = whole.until_stopped()
    batch, found = Batch(spec.model_copy(update={"outcome": None}), [run]), guards_of(spec, run.states)
    if batch.stale[0]:
        return "it lost data. Leave it out"
    # A stopped run had no chance to reach its goal.
    if (found.unsafe | found.escaped).any() or (run is whole and (batch.violates[0] or run.outcome is False)):
        return "it is a violation. Leave it out"
    return ""
