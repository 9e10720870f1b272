"""The rank bound: its values, that it holds, and the certificates that rest on it."""

import json

import numpy as np
import pytest
from scipy import stats

import trajcert
from helpers import answer, lane_run, lane_runs, lane_spec, write_buffer
from trajcert import Episode, InputError, Monitor, NoCertificateError
from trajcert.assess.planning import plan_runs
from trajcert.assess.verification import verify
from trajcert.certificate.bounds import compression_risk, most_given_up, rank_risk
from trajcert.learn.audit import audit
from trajcert.learn.envelope import forecast
from trajcert.learn.envelope.ranking import set_limits
from trajcert.recordings.buffer.tally import Tally
from trajcert.spec.learners import level_count, revision_of, warmup_runs

NAMED = [Episode([0], [[number]]) for number in range(60)]
"""Runs whose fingerprints break ties between scores."""


@pytest.mark.parametrize(
    ("n", "m", "r", "beta", "rank", "theorem_1"),
    [
        (240, 1, 0, 0.001, 0.03117, 0.05147),
        (225, 3, 0, 0.001, 0.05238, 0.07388),
        (225, 4, 0, 0.001, 0.06044, 0.08235),
        (225, 4, 2, 0.001, 0.08518, 0.09812),
        (23, 1, 0, 0.05, 0.14819, 0.28802),
        (1000, 1, 12, 1e-5, 0.04125, 0.04136),
    ],
)
def test_the_rank_bound_matches_the_table(n, m, r, beta, rank, theorem_1):
    assert rank_risk(n, m, r, 1 - beta) == pytest.approx(rank, abs=5e-6)
    assert compression_risk(n, r + m, 1 - beta) == pytest.approx(theorem_1, abs=5e-6)


def test_the_bound_is_1_once_the_blocks_outnumber_the_runs():
    assert rank_risk(5, 3, 2, 0.9) < rank_risk(5, 3, 3, 0.9) == rank_risk(5, 3, 2, 0.9, given_up=1) == 1


def test_without_its_weights_the_bound_fails():
    n, beta, share = 20, 0.1, 0.11

    def exceeded(risk):
        """The exact chance: given r, the rate is `share`, and of the rest what lies above the highest of n - r."""
        above = [stats.beta.sf((risk(r) - share) / (1 - share), 1, n - r) for r in range(n)]
        return stats.binom.pmf(range(n), n, share) @ above

    assert exceeded(lambda r: stats.beta.isf(beta, r + 1, n - r)) == pytest.approx(0.165, abs=0.002)
    assert exceeded(lambda r: rank_risk(n, 1, r, 1 - beta)) == pytest.approx(0.056, abs=0.002)


@pytest.mark.parametrize("width", [1, 40])
@pytest.mark.parametrize(
    ("share", "budget", "floor"), [(0.0, None, 0.0), (0.0, None, 0.99), (0.05, None, 0), (0.05, 0.4, 0)]
)
def test_the_limits_keep_to_the_bound_and_would_not_if_the_levels_counted_as_one(share, budget, floor, width):
    rng, n, m, found = np.random.default_rng(0), 60, 4, []
    for _ in range(400):
        scores = rng.random((n, 1 + width))
        scores[rng.random(n) < share] = np.inf
        r = int(np.isinf(scores[:, 0]).sum())
        spare = most_given_up(n, m, r, budget, 0.8)
        setting = set_limits(scores, np.array([floor] + [0.0] * width), NAMED, m, spare)
        assert (len(setting.hopeless), len(setting.given_up)) == (r, spare) and len(setting.picked) <= m
        rate = 1 - (1 - share) * setting.limits.prod()
        found.append((rate > rank_risk(n, m, r, 0.8, spare), rate > rank_risk(n, 1, 0, 0.8)))
    above_risk, above_one_level = np.mean(found, axis=0)
    assert above_risk <= 0.2
    assert above_one_level > 0.2 or (width, floor) == (1, 0.99)


def test_an_odd_run_raises_only_the_limits_that_it_breaks():
    scores = np.random.default_rng(0).random((60, 5))
    scores[7, 2] = 100
    limits = set_limits(scores, np.zeros(5), NAMED, 3, 0).limits
    assert limits[2] == 100 and np.delete(limits, 2).max() < 1


@pytest.mark.parametrize("spare", [0, 1, 7])
@pytest.mark.parametrize("floor", [3, 9])
def test_the_counted_runs_alone_give_the_same_limits_in_any_order_despite_ties(spare, floor):
    rng, floors = np.random.default_rng(0), np.array([floor, -np.inf, 9.0, 1, 1, 1, 1])
    for _ in range(50):
        scores = rng.geometric(0.5, size=(60, 7)).clip(max=8).astype(float)
        scores[:2, 1] = np.inf
        whole = set_limits(scores, floors, NAMED, 3, spare)
        assert (np.delete(scores, whole.hopeless + whole.given_up, 0) <= whole.limits).all() and whole.limits[2] == 9
        rows = rng.permutation(whole.picked + whole.hopeless + whole.given_up)
        replay = set_limits(scores[rows], floors, [NAMED[row] for row in rows], 3, spare)
        assert replay.limits.tolist() == whole.limits.tolist()
        assert [sorted(rows[part]) for part in replay[1:]] == list(whole[1:])


@pytest.mark.parametrize(("runs", "confidence", "most"), [(300, 0.999, 0.061), (29, 0.95, 0.29)])
def test_the_defaults_leave_a_useful_risk(runs, confidence, most):
    warmup = warmup_runs(runs, "forecast", None)
    levels = level_count(runs - warmup, revision_of("forecast"), warmup)
    assert levels > 1 and rank_risk(runs - warmup, levels, 0, confidence) <= most


def test_plan_finds_the_fewest_runs_though_the_risk_steps_up_with_each_level():
    def risk(runs):
        warmup = warmup_runs(runs, "forecast", None)
        return rank_risk(runs - warmup, level_count(runs - warmup, revision_of("forecast"), warmup), 0, 0.99)

    risks = np.array([risk(runs) for runs in range(1, 200)])
    assert (np.diff(risks) > 0).any()
    for wanted in risks[risks < 1].tolist():
        assert plan_runs(wanted, 0.99, 1, "forecast").episodes == 1 + (risks <= wanted).argmax()


def test_the_bound_command_gives_either_bound_and_refuses_a_mix():
    assert answer("bound", "--episodes", 225, "--levels", 4, "--failed", 2)["risk"] == pytest.approx(0.08518, abs=5e-6)
    assert answer("bound", "--episodes", 225, "--levels", 1, "--given-up", 3)["risk"] == rank_risk(225, 4, 0, 0.999)
    for words in (
        "",
        "--levels 1 --compression 1",
        "--compression 1 --failed 1",
        "--levels 0",
        "--levels 1 --failed 10",
    ):
        assert answer("bound", "--episodes", 9, *words.split(), status=2)["error"]


def test_forecast_is_the_default_and_its_v_is_that_of_tube(lane):
    certificate, runs = lane
    assert (certificate.version, certificate.learner, certificate.bound) == (3, "forecast", "rank")
    assert certificate.spec == lane_spec() and certificate.levels == 3 and certificate.checks
    tube = trajcert.synthesize(lane_spec(synthesis={"learner": "tube", "warmup": lane_spec().warmup_runs(60)}), runs)
    assert (tube.layers[:-1], tube.levels, tube.checks, tube.bound) == (certificate.layers[:-1], 1, None, "rank")
    assert not verify(certificate, runs).failed


def test_verify_uses_the_checks(lane):
    certificate, runs = lane
    keen = certificate.model_copy(update={"checks": certificate.checks.at(certificate.scorer.limits / 100)})
    repeats = [Episode(runs[0].times + 1.7e9 + 10 * i, runs[0].states) for i in range(2)]
    assert [run.standing for run in verify(certificate, repeats).runs] == ["seen", "duplicate"]
    assert [(run.standing, run.failed) for run in verify(keen, repeats).runs] == [("fresh", True)] * 2


def test_the_recorder_foresees_the_risk(lane, tmp_path):
    write_buffer(lane_spec(), tmp_path, lane[1])
    tally = Tally(lane_spec(), tmp_path)
    tally.look()
    while tally.work():
        pass
    assert tally.best_risk == lane[0].risk


def test_without_a_warm_up_there_are_no_checks():
    certificate = trajcert.synthesize(lane_spec(synthesis={"warmup": 0}), lane_runs(30))
    assert (certificate.learner, certificate.checks, certificate.levels) == ("forecast", None, 1)
    assert certificate.risk == rank_risk(30, 1, 0, 0.99) and not certificate.inconsistencies()


def test_a_run_that_the_guards_alone_fail_is_hopeless():
    def on_the_edge(y):
        run = lane_run(y=y)
        return Episode(run.times, np.where(run.times[:, None] == 1, [2, 0.8 - 1e-6], run.states))

    spec = lane_spec(synthesis={"warmup": 0})
    certificate = trajcert.synthesize(spec, [*lane_runs(30), on_the_edge(0)])
    assert Monitor(certificate).judge(on_the_edge(0)).verdict == "alert"
    assert (certificate.hopeless, certificate.property_violations, certificate.risk) == (
        1,
        0,
        rank_risk(31, 1, 1, 0.99),
    )
    with pytest.raises(NoCertificateError, match="only touches"):
        trajcert.synthesize(spec, [on_the_edge(0), on_the_edge(0.1)])


def resealed(certificate, **changes):
    return trajcert.Certificate.model_validate(certificate.model_dump(by_alias=True) | changes).sealed()


def test_an_audit_trains_once_and_is_exact_only_to_the_last_bit(lane, monkeypatch):
    certificate, runs = lane
    trainings, learn_checks = [], forecast.learn_checks
    monkeypatch.setattr(forecast, "learn_checks", lambda *given: trainings.append(1) or learn_checks(*given))
    assert audit(certificate, runs).valid and len(trainings) == 1
    last_bit = audit(
        resealed(certificate, checks=certificate.checks.at(np.nextafter(certificate.scorer.limits, 0))), runs
    )
    assert last_bit.valid and not last_bit.reproduced and last_bit.replay.kind == "close"


def test_an_audit_rejects_fewer_levels_with_their_risk(lane):
    certificate, runs = lane
    edited = resealed(certificate, levels=2, risk=rank_risk(certificate.episodes, 2, 0, 0.99))
    assert not audit(edited, runs).valid


def test_an_audit_rejects_a_level_that_was_dropped_with_its_risk(lane):
    certificate, runs = lane
    edited = resealed(certificate, checks=None, levels=1, risk=rank_risk(certificate.episodes, 1, 0, 0.99))
    result = audit(edited, runs)
    assert not result.valid and (result.replay.kind, result.replay.part) == ("different", "the checks")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"levels": 1}, "states m = 1"),
        ({"hopeless": 1}, "states r = 1"),
        ({"hopeless": 10**9}, "states r = "),
        ({"given_up": 1}, "1 given up"),
        ({"bound": "compression"}, "not the one for `forecast`"),
        ({"learner": "tube", "revision": 1}, "its learner is"),
        ({"compression_risk": 0.01}, "its compression_risk is"),
    ],
)
def test_a_count_or_bound_that_was_edited_and_sealed_again_is_refused(lane, tmp_path, changes, words):
    edited = resealed(lane[0], **changes)
    resealed(edited, risk=edited.risk_with(0)).save(tmp_path / "edited.json")
    with pytest.raises(InputError, match=words):
        trajcert.load_certificate(tmp_path / "edited.json")


def test_checks_that_do_not_fit_the_spec_or_the_version_are_refused(lane_file, tmp_path):
    wider = json.loads(lane_file.read_text())
    wider["spec"]["state"]["z"], wider["spec"]["domain"]["z"] = {}, [0, 1]
    wider["layers"][0]["weights"].append(wider["layers"][0]["weights"][0])
    for content, words in ((wider, "checks"), (json.loads(lane_file.read_text()) | {"version": 1}, "only version 2")):
        (tmp_path / "c.json").write_text(json.dumps(content))
        with pytest.raises(InputError, match=words):
            trajcert.load_certificate(tmp_path / "c.json")
