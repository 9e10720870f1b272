"""No failure leaves a bound for looking like another, or for having gone unseen."""

import numpy as np
import pytest

import trajcert
from bag_helpers import EPOCH
from helpers import lane_run, lane_runs, lane_spec, write_buffer
from trajcert import Episode
from trajcert.assess.claim import figure_rows, percent
from trajcert.assess.verification import verify
from trajcert.assess.warnings import cautions
from trajcert.certificate.bounds import direct_risk, fresh_risk
from trajcert.certificate.model import RunRecord
from trajcert.learn.assignment import assign
from trajcert.learn.audit import audit
from trajcert.recordings.buffer.tally import Tally
from trajcert.runs.episode import Loss
from version1_helpers import version_1

pytestmark = pytest.mark.usefixtures("brief_training")

SPEC = lane_spec(property="safety", synthesis={"learner": "tube", "warmup": 5})
CRASH = lane_run(swerve=1.2)
STARTS = {
    "all at 0": (lambda i: 0, lambda i: 0),
    "all at one Unix time": (lambda i: EPOCH, lambda i: EPOCH),
    "only the crashes at one time": (lambda i: EPOCH + 1 + i, lambda i: EPOCH),
    "each at its own time": (lambda i: EPOCH + 1 + i, lambda i: EPOCH - i),
}


def fleet(starts, crashes, seed=0):
    """40 good runs, and then the same crash so many times."""
    good, bad = STARTS[starts]
    runs = [
        Episode(run.times, run.states, run.id, stamp=good(i + 100 * seed)) for i, run in enumerate(lane_runs(40, seed))
    ]
    return runs + [Episode(CRASH.times, CRASH.states, f"crash{i}", stamp=bad(i + 100 * seed)) for i in range(crashes)]


@pytest.mark.parametrize("starts", STARTS)
def test_the_same_crash_counts_every_time(starts):
    runs = fleet(starts, 20)
    certificate = trajcert.synthesize(SPEC, runs)
    assert certificate.episodes == 55 and min(certificate.risk, certificate.direct_risk) > 20 / 60
    assert ("Each counts in the risk" in " ".join(cautions(certificate))) == (starts != "each at its own time")
    assert audit(certificate, runs).valid and not verify(certificate, runs).fresh
    new = fleet(starts, 10, seed=1)
    for data in (new, runs + new):
        result = verify(certificate, data)
        failed = sum(run.failed for run in result.fresh)
        assert failed >= 10 and result.fresh_risk == fresh_risk(50, failed, 0.99)


@pytest.mark.parametrize("starts", STARTS)
def test_repeats_of_a_good_run_never_raise_n(starts):
    runs = fleet(starts, 0)
    repeats = [Episode(runs[0].times * (1 + i / 1000), runs[0].states, stamp=EPOCH - i) for i in range(9)]
    assert len(assign(SPEC, runs + runs + repeats).pool) == 35


def test_a_failed_run_alone_is_seen_only_by_a_start_time_of_its_own():
    for starts, standing in (("each at its own time", "seen"), ("all at one Unix time", "fresh")):
        runs = fleet(starts, 1)
        result = verify(trajcert.synthesize(SPEC, runs), runs[-1:] * 2)
        assert [run.standing for run in result.runs] == [standing, "fresh"]


def test_the_recorder_counts_as_synthesis_does(tmp_path):
    runs = fleet("all at 0", 6) + lane_runs(40)
    write_buffer(SPEC, tmp_path, runs)
    tally = Tally(SPEC, tmp_path)
    tally.look()
    while tally.work():
        pass
    assert (tally.failed, tally.best_risk) == (6, trajcert.synthesize(SPEC, runs).risk)


@pytest.mark.parametrize(
    ("starts", "copies", "valid"),
    [
        ("all at 0", 1, False),
        ("all at one Unix time", 1, False),
        ("only the crashes at one time", 19, False),
        ("only the crashes at one time", 1, True),
    ],
)
def test_a_stored_certificate_that_left_out_failed_runs_stands_only_if_they_were_copies(starts, copies, valid):
    runs = fleet(starts, 1 + copies)
    certificate = version_1(SPEC, runs[:41], runs[41:])
    if_counted = percent(certificate.risk_with(copies))
    assert if_counted in " ".join(cautions(certificate))
    for data in (runs, runs[:41]):
        result = audit(certificate, data)
        assert result.valid == valid and if_counted in " ".join(result.notes if valid else result.faults)


def test_a_current_certificate_may_list_no_failed_run_as_a_copy():
    runs = fleet("only the crashes at one time", 2)
    made = trajcert.synthesize(SPEC, runs[:41])
    copy = RunRecord(id="crash1", fingerprint=CRASH.fingerprint, stamp=EPOCH, role="duplicate")
    certificate = made.model_copy(update={"runs": [*made.runs, copy]}).sealed()
    for data in (runs, runs[:41]):
        assert "`crash1`" in audit(certificate, data).faults[0]


def runs_that_lost_data():
    a, b, c = lane_runs(3, seed=7)
    gap = np.r_[:5, 25:61]
    return [
        Episode(a.times, np.where(a.times[:, None] > 0.5, np.nan, a.states)),
        Episode(b.times[gap], b.states[gap]),
        Episode(c.times[:9], c.states[:9], lost=Loss(0.4, "cut off")),
        Episode(CRASH.times, np.where(CRASH.times[:, None] > 2, np.nan, CRASH.states)),
    ]


def test_the_direct_bound_counts_runs_whose_outcome_is_unknown(tmp_path):
    spec = lane_spec(property="safety", synthesis={"learner": "tube", "warmup": 0})
    runs = lane_runs(30) + runs_that_lost_data()
    trajcert.synthesize(spec, runs).save(tmp_path / "c.json")
    certificate = trajcert.load_certificate(tmp_path / "c.json")
    assert certificate.direct_risk == direct_risk(34, 4, 0.99)
    assert (certificate.property_violations, certificate.unknown_outcomes) == (1, 3)
    assert "the 3 that lost data" in str(figure_rows(certificate)) and audit(certificate, runs).valid
    hidden = certificate.model_copy(update={"unknown_outcomes": 0, "direct_risk": direct_risk(34, 1, 0.99)}).sealed()
    assert "outcome is unknown" in audit(hidden, runs).faults[0]


def test_the_audit_of_a_stored_certificate_corrects_its_direct_bound():
    runs = lane_runs(30) + runs_that_lost_data()
    certificate = version_1(SPEC, runs)
    result, right = audit(certificate, runs), direct_risk(29, len(certificate.with_role("discarded")), 0.99)
    assert result.valid and right > certificate.direct_risk and percent(right) in " ".join(result.notes)
