"""Which runs are the warm-up, which are in the bound, and which are left out."""

from collections.abc import Sequence
from dataclasses import dataclass

from trajcert.certificate.model import Role
from trajcert.certificate.screening import screen
from trajcert.errors import InputError, NoCertificateError, count
from trajcert.runs.episode import Episode
from trajcert.runs.starts import warmup_positions
from trajcert.spec.model import Spec


@dataclass(frozen=True)
class Assignment:
    """The runs before learning. The first `given` are the warm-up data."""

    runs: list[Episode]
    given: int
    roles: list[tuple[Role, str]]
    """Each run's role, with its reason. Those in the bound are `satisfied` so far."""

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


def assign(spec: Spec, data: Sequence[Episode], warmup_data: Sequence[Episode] = ()) -> Assignment:
    """Give each prepared run its role. A good run that is in both `data` and `warmup_data` is used as warm-up only."""
    if not data:
        raise InputError("There are no runs to learn from.")
    runs, given = [*warmup_data, *data], len(warmup_data)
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
    return Assignment(runs, given, roles)
