"""Labelled runs: how they count, what known failures teach, and the two claims about them."""

import numpy as np
import pytest
from scipy import stats

import trajcert
from press_helpers import NOISE, PRESS, moved, press
from trajcert import Episode, Monitor, NoCertificateError
from trajcert.certificate.bounds import rank_risk
from trajcert.learn.audit import audit
from trajcert.spec.model import Spec

LABELLED = Spec.model_validate(PRESS.model_dump(by_alias=True, exclude_none=True) | {"outcome": {"column": "ok"}})


def labelled(run, outcome):
    return Episode(run.times, run.states, outcome=outcome)


def leak(rng):
    """Less flow, by less than its noise."""
    return moved(press(rng), 1, -0.7 * NOISE[1], start=1)


def jam(rng):
    return moved(press(rng), 0, -0.5, start=3)


@pytest.fixture(scope="module")
def mixed():
    """A fifth of the runs fail: most visibly, and some with no sign of it. Three have no label."""
    rng = np.random.default_rng(0)
    runs = [labelled(jam(rng) if row % 6 == 0 else press(rng), row % 6 != 0 and row % 30 != 1) for row in range(150)]
    runs += [press(rng) for _ in range(3)]
    return trajcert.synthesize(LABELLED, runs), runs


def test_failures_and_runs_without_a_label_count_in_the_risk_and_each_claim_follows_from_its_counts(mixed):
    certificate, runs = mixed
    counted = [(own, run) for own, run in zip(certificate.runs, runs, strict=True) if own.role != "warmup"]
    failures = [run for _, run in counted if run.outcome is False]
    unlabelled, odd = sum(run.outcome is None for _, run in counted), sum(bool(own.odd) for own, _ in counted)
    n, m, others = len(counted), certificate.levels, unlabelled + odd
    assert unlabelled and certificate.risk == rank_risk(n, m, len(failures) + others, 0.999)
    assert certificate.false_alarm_risk == rank_risk(n - len(failures), m, others, 0.999)
    alerted = sum(Monitor(certificate).judge(run).alert_time is not None for run in failures)
    assert (certificate.caught.tried, certificate.caught.alerted) == (len(failures), alerted)
    assert len(failures) / 2 < alerted < len(failures)
    assert certificate.caught.at_least == pytest.approx(stats.beta.ppf(0.001, alerted, len(failures) - alerted + 1))


def test_a_labelled_failure_is_a_violation_and_its_alert_time_is_the_alarms(mixed):
    monitor, rng = Monitor(mixed[0]), np.random.default_rng(1)
    unseen, seen = (monitor.judge(labelled(run, False)) for run in (mixed[1][2], jam(rng)))
    assert (unseen.verdict, unseen.alert_time, unseen.violation_time, unseen.check) == (
        "violation",
        None,
        5.9,
        "outcome",
    )
    assert (seen.verdict, seen.alert_time, seen.signal) == ("violation", 3.0, "position")


def test_the_audit_replays_it_and_sees_a_changed_label_or_claim(mixed, tmp_path):
    certificate, runs = mixed
    certificate.save(tmp_path / "c.json")
    found = audit(trajcert.load_certificate(tmp_path / "c.json"), runs)
    assert found.valid and found.reproduced
    row = next(row for row, own in enumerate(certificate.runs) if own.role == "discarded" and own.outcome is False)
    assert "label" in audit(certificate, [*runs[:row], labelled(runs[row], True), *runs[row + 1 :]]).faults[0]
    caught = certificate.caught.model_copy(update={"at_least": 0.99})
    for claim in ({"false_alarm_risk": 0.01}, {"caught": caught}):
        assert certificate.model_copy(update=claim).sealed().inconsistencies()
    more = certificate.caught.model_copy(update={"tried": certificate.caught.tried + 1, "at_least": 0.0})
    assert "states caught" in " ".join(audit(certificate.model_copy(update={"caught": more}).sealed(), runs).faults)


def test_known_failures_make_the_alarm_keener_and_leave_it_awake_to_new_kinds():
    rng = np.random.default_rng(2)
    good, known, new = [press(rng) for _ in range(200)], [leak(rng) for _ in range(16)], [leak(rng) for _ in range(40)]
    plain, taught = trajcert.synthesize(PRESS, good), trajcert.synthesize(PRESS, good, failed=known)

    def share(certificate, runs):
        return np.mean([Monitor(certificate).judge(run).rang for run in runs])

    assert share(taught, new) > share(plain, new) + 0.25 and share(taught, [jam(rng) for _ in range(20)]) == 1
    assert (len(taught.with_role("taught")), taught.caught.tried, taught.episodes) == (10, 6, plain.episodes)
    assert share(taught, [press(rng) for _ in range(200)]) <= taught.false_alarm_risk
    assert audit(taught, good, failed=known).reproduced and "--failed" in audit(taught, good).faults[0]
    monitor = Monitor(taught)
    run = next(run for run in new if monitor.judge(run).check == "known")
    for t, state in zip(run.times, run.states, strict=True):
        monitor.update(t, state)
    assert monitor.finish().reason == monitor.judge(run).reason and monitor.judge(run).signal == "flow"


@pytest.mark.usefixtures("brief_training")
def test_a_known_failure_that_is_also_in_the_data_counts_there_and_a_copy_is_caught_once():
    rng = np.random.default_rng(3)
    good, jams = [press(rng) for _ in range(40)], [jam(rng) for _ in range(8)]
    made = trajcert.synthesize(PRESS, good + jams[:4], warmup=[press(rng) for _ in range(20)], failed=jams + jams[4:])
    assert (made.episodes, made.property_violations, len(made.with_role("taught"))) == (44, 4, 3)
    assert (made.caught.tried, made.caught.alerted) == (5, 5)


@pytest.mark.parametrize("outcome", [False, None])
def test_data_without_a_success_is_refused(outcome):
    rng = np.random.default_rng(4)
    with pytest.raises(NoCertificateError, match=r"succeeded.*`outcome`"):
        trajcert.synthesize(LABELLED, [labelled(press(rng), outcome) for _ in range(30)])
