"""How the audit of a file of version 1 differs from that of a current one.

Such a file left out failed copies. That is accepted only if each has its original's start time, no different run has
that time, and failed runs were not copied far more often than good ones.
"""

from collections import Counter, defaultdict

from trajcert.assess.claim import percent
from trajcert.errors import count
from trajcert.learn.auditor import IN_BOUND, Auditor, too_lucky
from trajcert.runs.episode import Episode


class FirstAuditor(Auditor):
    """Version 1 left out failed runs as copies, and its direct bound took runs that lost data for safe."""

    def revision(self) -> int:
        return 0 if self.certificate.learner == "tube" else 1

    def wrong_direct_bound(self, finding: str) -> None:
        self.result.notes.append(f"Do not use its direct bound: {finding}. Its risk does count them.")

    def excused(self) -> Counter[str]:
        return Counter(record.fingerprint for record in self.certificate.with_role("duplicate"))

    def check_copies(self, runs: list[Episode]) -> None:
        """Accept failed runs that were left out only if their start times show that they are copies."""
        certificate, copies = self.certificate, self.certificate.with_role("duplicate")
        if not copies:
            return
        distinct = {run.fingerprint: run for run in runs}
        failing = {key for key, run in distinct.items() if self.judge(run).verdict != "ok"}
        if not (failed := [record for record in copies if record.fingerprint in failing]):
            return
        kept = certificate.with_role("warmup", *IN_BOUND)
        started: dict[int, set[str]] = defaultdict(set)
        for record in kept:
            started[record.stamp].add(record.fingerprint)
        own_start = all(record.stamp and started[record.stamp] == {record.fingerprint} for record in failed)
        # One copy of a failed run is plausible. Many, when good runs have few, mean that the failure recurs.
        again, failed_again = (len(some) - len({record.fingerprint for record in some}) for some in (copies, failed))
        in_all = failed_again + sum(record.fingerprint in failing for record in kept)
        finding = f"leaves out {count(len(failed), 'failed run')} as copies, such as `{failed[0].id}`"
        risk = f"With them the risk is {percent(certificate.risk_with(len(failed)))}"
        if own_start and not too_lucky(failed_again, again, in_all, again + len(kept)):
            self.result.notes.append(f"It {finding}. Their start times agree with that. {risk}.")
        else:
            self.result.faults.append(
                f"it {finding}, but the same failure may have happened again. {risk}. Synthesize again"
            )
