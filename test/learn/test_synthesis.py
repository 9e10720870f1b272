import numpy as np
import pytest

import trajcert
from bag_helpers import EPOCH
from helpers import lane_run, lane_runs, lane_spec
from trajcert import Episode, Monitor, NoCertificateError
from trajcert.alarm.value.batch import Batch
from trajcert.assess.verification import verify
from trajcert.assess.warnings import cautions
from trajcert.certificate.bounds import compression_risk, direct_risk, fresh_risk, rank_risk
from trajcert.learn.assignment import screen
from trajcert.learn.audit import audit
from trajcert.learn.earliness import unwarned_share
from trajcert.learn.learner import Training, no_progress
from trajcert.runs.episode import Loss
from trajcert.runs.selection import warmup_positions

CASES = {
    "forecast": {},
    "forecast with a budget": {"property": "safety", "synthesis": {"risk_budget": 0.45}},
    "tube, reach": {"property": "reach", "synthesis": {"learner": "tube"}},
    "tube with a budget": {"property": "safety", "synthesis": {"learner": "tube", "risk_budget": 0.35}},
    "gauss_newton": {"conditions": "stepwise", "period": 0.1},
    "gauss_newton, cold": {"property": "reach", "conditions": "stepwise", "period": 0.1, "synthesis": {"warmup": 0}},
    "subgradient": {
        "property": "safety",
        "conditions": "stepwise",
        "period": 0.1,
        "synthesis": {"learner": "subgradient"},
    },
}


def tube_spec(synthesis=None, **changes):
    """For tests that are not about the learner: `tube` trains fastest."""
    return lane_spec(synthesis={"learner": "tube"} | (synthesis or {}), **changes)


def mixed_runs():
    """Good runs, and some that hit the post, have a gap, start elsewhere or are copies."""
    runs = lane_runs(70, seed=1)
    for i in (5, 25, 45):
        runs[i] = lane_run(y=i / 1000, swerve=1.2, name=f"crash{i}")
    for i in (10, 30):
        runs[i] = Episode(np.delete(runs[i].times, range(5, 20)), np.delete(runs[i].states, range(5, 20), 0), f"gap{i}")
    return [*runs, lane_run(y=-1, name="elsewhere"), Episode(runs[0].times, runs[0].states, "copy", stamp=EPOCH)]


@pytest.fixture(scope="module", params=CASES)
def learned(request):
    runs = mixed_runs()
    return trajcert.synthesize(lane_spec(**CASES[request.param]), runs), runs


def having(certificate, runs, *roles):
    """Without the copy: if it counts, that is only after learning."""
    return [run for run, own in zip(runs, certificate.runs, strict=True) if own.role in roles and own.id != "copy"]


@pytest.fixture(scope="module")
def relearn(learned):
    """Learns again from the warm-up and any pool, and checks that V and the checks come out the same."""
    certificate, runs = learned
    warmup = having(certificate, runs, "warmup")
    training = Training(certificate.spec, warmup, 70 - len(warmup), no_progress)

    def counted_among(pool):
        outcome = training.learn(pool, Batch(certificate.spec, pool))
        assert outcome.network.flat().tobytes() == certificate.net.flat().tobytes()
        assert outcome.checks == certificate.checks
        return {pool[i] for i in outcome.picked + outcome.discarded}

    return counted_among


def test_every_run_in_the_bound_is_counted_or_ok(learned):
    certificate, runs = learned
    roles = {record.id: record.role for record in certificate.runs}
    repeats = int(Monitor(certificate).judge(runs[0]).verdict != "ok")  # A budget may give up the run that is copied.
    assert (roles["elsewhere"], roles["copy"]) == ("skipped", "discarded" if repeats else "duplicate")
    assert {roles["gap10"], roles["gap30"]} <= {"warmup", "discarded"}
    assert {Monitor(certificate).judge(run).verdict for run in having(certificate, runs, "satisfied", "picked")} == {
        "ok"
    }
    assert certificate.episodes == 70 + repeats - len(certificate.with_role("warmup"))
    counted = len(having(certificate, runs, "picked", "discarded")) + repeats
    assert certificate.compression_risk == compression_risk(certificate.episodes, counted, 0.99)
    if certificate.spec.conditions == "stepwise":
        assert (certificate.bound, certificate.risk) == ("compression", certificate.compression_risk)
    else:
        r = sum(record.id.startswith(("crash", "gap", "copy")) for record in certificate.with_role("discarded"))
        given_up = len(certificate.with_role("discarded")) - r
        assert certificate.risk == rank_risk(certificate.episodes, certificate.levels, r, 0.99, given_up)
        assert bool(given_up) == bool(certificate.spec.synthesis.risk_budget)


def test_replay_on_the_counted_runs_is_bit_for_bit(learned, relearn):
    counted = having(*learned, "picked", "discarded")
    assert relearn(counted[::-1]) == set(counted)


def test_adding_satisfying_runs_changes_nothing(learned, relearn):
    certificate, runs = learned
    counted = having(certificate, runs, "picked", "discarded")
    # A run that the first V failed can be picked though the last satisfies it, so add those that were never picked.
    extra = having(certificate, runs, "satisfied")[::2]
    if certificate.bound == "rank":
        extra += [run.episode for run in verify(certificate, lane_runs(40, seed=9)).runs if not run.failed]
    assert relearn(extra + counted) == set(counted)


def test_a_budget_is_spent_on_a_tighter_tube():
    runs = lane_runs(100)
    plain, tight = (trajcert.synthesize(tube_spec(options), runs) for options in ({}, {"risk_budget": 0.25}))
    assert tight.risk <= 0.25 < rank_risk(tight.episodes, 1, 0, 0.99, tight.given_up + 1)
    assert plain.compression <= 1 and len(tight.with_role("picked")) == 1
    assert tight.network([2, 0.3]) > plain.network([2, 0.3])


def test_the_alert_comes_before_the_violation(lane):
    status = Monitor(lane[0]).judge(lane_run(swerve=1.2))
    assert status.verdict == "violation" and status.alert_time < status.violation_time - 0.2


def test_runs_that_failed_alike_all_count():
    spec = lane_spec()
    cut_off = [
        Episode([0], [[0, 0]], lost=Loss(0, "cut off"), stamp=stamp) for stamp in (EPOCH + 1, EPOCH, EPOCH, 0, 0)
    ]
    assert [exclusion and exclusion[0] for exclusion in screen(spec, cut_off)] == [None] * 5
    assert screen(spec, [Episode([0, 1], [[np.nan, 0], [0, 0]])]) == [None]


@pytest.mark.parametrize(
    ("changes", "runs", "words"),
    [
        ({}, [lane_run(y=i / 100, swerve=1.2) for i in range(6)], "entered the unsafe set"),
        ({"horizon": 1.0}, lane_runs(6), "lengthen `horizon`"),
        ({}, [lane_run(y=-1)], "No run starts in the initial set"),
        ({"synthesis": {"warmup": 9}}, lane_runs(6), "Lower `synthesis.warmup`"),
        ({}, lane_runs(1), "Record more runs"),
    ],
)
def test_without_a_certificate_it_says_why(changes, runs, words):
    with pytest.raises(NoCertificateError, match=words):
        trajcert.synthesize(lane_spec(**changes), runs)


def test_a_v_that_is_little_more_than_a_geofence_is_flagged(lane):
    rng = np.random.default_rng(0)
    roaming = [Episode(np.arange(60) / 20, [[0, 0], *rng.uniform((-1, -2), (5, 1.7), (59, 2))]) for _ in range(30)]
    certificate = trajcert.synthesize(tube_spec(property="safety", unsafe={"box": {"y": [1.8, 2]}}), roaming)
    assert "geofence" in cautions(certificate)[0]
    assert cautions(lane[0]) == []


def test_fresh_risk_leaves_out_seen_runs_copies_and_runs_from_elsewhere(lane):
    certificate, seen = lane
    new = [lane_run(y=0.01), lane_run(y=0.02), lane_run(swerve=1.2)]
    result = verify(certificate, [*seen[:9], *new, new[0], lane_run(y=1.2)])
    assert [run.standing for run in result.runs] == ["seen"] * 9 + ["fresh"] * 3 + ["duplicate", "skipped"]
    assert result.fresh_risk == fresh_risk(3, 1, 0.99)
    assert result.runs[-1].status.verdict == "violation"
    assert verify(certificate, seen).fresh_risk is None


def test_an_audit_reproduces_the_certificate_from_runs_in_any_order(learned):
    result = audit(learned[0], learned[1][::-1])
    assert result.valid and result.reproduced, result.faults


@pytest.mark.usefixtures("brief_training")
def test_an_audit_sees_through_edits_that_were_sealed_again():
    runs = mixed_runs()
    certificate = trajcert.synthesize(tube_spec(), runs)

    def faults(**changes):
        edited = trajcert.Certificate.model_validate(certificate.model_dump(by_alias=True) | changes).sealed()
        return " ".join(audit(edited, runs).faults)

    layers = certificate.model_dump()["layers"]
    layers[-1]["bias"][0] -= 0.01
    assert "shift is 0.01" in faults(layers=layers)
    assert "its risk is" in faults(risk=certificate.risk / 2)
    records = certificate.model_dump()["runs"]
    hidden = next(record for record in records if record["role"] == "discarded")
    fewer = {"compression": certificate.compression - 1, "hopeless": certificate.hopeless - 1}
    fewer["compression_risk"] = compression_risk(certificate.episodes, fewer["compression"], 0.99)
    fewer["risk"] = rank_risk(certificate.episodes, 1, fewer["hopeless"], 0.99)
    hidden["role"] = "satisfied"
    assert "is listed as passing, but fails" in faults(runs=records, **fewer)
    hidden["role"], next(record for record in records if record["role"] == "warmup")["role"] = "warmup", "satisfied"
    assert "its warm-up" in faults(runs=records, **fewer)


def test_an_audit_needs_all_the_runs_and_no_failed_one_left_out(lane):
    certificate, runs = lane
    assert "lacks" in audit(certificate, runs[1:]).faults[0]
    assert "is not in the bound" in audit(certificate, [*runs, lane_run(swerve=1.2)]).faults[0]


@pytest.mark.usefixtures("brief_training")
def test_new_failures_are_not_taken_for_ones_that_synthesis_saw():
    def runs(seed):
        blind = [Episode([0], [[np.nan, np.nan]], stamp=EPOCH + 10 * seed + i) for i in range(5)]
        return [*lane_runs(30, seed), *blind, lane_run(y=seed / 100, swerve=1.2)]

    certificate = trajcert.synthesize(tube_spec(), runs(0))
    assert len(verify(certificate, runs(1)).fresh) == 36 and not verify(certificate, runs(0)).fresh


def test_a_detour_that_recurs_exactly_counts_each_time():
    detour, runs = lane_run(swerve=0.7), lane_runs(100)
    runs += [Episode(detour.times + 1.7e9 + 10 * i, detour.states) for i in range(30)]
    certificate = trajcert.synthesize(tube_spec({"risk_budget": 0.2, "warmup": 10}), runs)
    assert Monitor(certificate).judge(detour).verdict == "alert"
    assert certificate.episodes == 120 and certificate.risk > 30 / 130 and audit(certificate, runs).valid
    assert certificate.hopeless == 29
    assert certificate.direct_risk == direct_risk(91, 0, 0.99), "the 29 repeats may be copies, and so no evidence"
    stored = "it fails, and may be a repeat of an earlier run and no copy"  # Part of the file format.
    assert [run.reason for run in certificate.runs].count(stored) == 29


@pytest.mark.usefixtures("brief_training")
def test_an_audit_sees_failed_runs_that_were_moved_into_the_warm_up():
    runs, warmup = lane_runs(60), warmup_positions(tube_spec(), 60)
    rigged = [lane_run(y=i / 1000, swerve=1.2) if i in sorted(warmup)[2:] else run for i, run in enumerate(runs)]
    assert "too many for chance" in audit(trajcert.synthesize(tube_spec(), rigged), rigged).faults[0]


def test_an_audit_wants_the_counted_runs_that_synthesis_would_pick(lane):
    certificate, runs = lane
    records = certificate.model_dump()["runs"]
    next(record for record in records if record["role"] == "satisfied")["role"] = "picked"
    k = certificate.compression + 1
    changes = {"runs": records, "compression": k, "compression_risk": compression_risk(certificate.episodes, k, 0.99)}
    result = audit(trajcert.Certificate.model_validate(certificate.model_dump(by_alias=True) | changes).sealed(), runs)
    assert result.reproduced and "not those that synthesis picks" in " ".join(result.faults)


@pytest.mark.usefixtures("brief_training")
def test_short_failures_that_synthesis_saw_are_not_fresh():
    runs = [*lane_runs(30), *(lane_run(y=i / 100, name=f"short{i}", seconds=0.2) for i in range(3))]
    assert not verify(trajcert.synthesize(tube_spec(), runs), runs).fresh


def test_a_v_that_rises_only_at_the_unsafe_set_is_flagged(lane):
    certificate, runs = lane
    assert certificate.unwarned_share == 0 and unwarned_share(certificate.spec, certificate.net.lowered(50), runs) == 1
    assert "no early warning" in cautions(certificate.model_copy(update={"unwarned_share": 1.0}))[0]
