"""Runs to train on that are not in the bound."""

import pytest

import trajcert
from helpers import answer, lane_run, lane_runs, lane_spec, write_spec
from trajcert import Episode, NoCertificateError
from trajcert.assess.verification import verify
from trajcert.assess.warnings import cautions
from trajcert.certificate.bounds import rank_risk
from trajcert.learn.assignment import assign
from trajcert.learn.audit import audit
from trajcert.recordings.tables.writer import to_csv

TUBE = lane_spec(synthesis={"learner": "tube"})
TRIALS, RUNS = lane_runs(10, seed=5), lane_runs(30)


@pytest.mark.parametrize(("given", "setting", "drawn"), [(0, None, 6), (5, None, 2), (10, None, 0), (10, 4, 4)])
def test_only_the_shortfall_is_drawn_unless_the_spec_says_how_many(given, setting, drawn):
    assignment = assign(lane_spec(synthesis={"learner": "tube", "warmup": setting}), RUNS, TRIALS[:given])
    assert (len(assignment.warmup), len(assignment.pool)) == (given + drawn, 30 - drawn)


def test_a_run_in_both_is_not_in_the_bound_even_with_other_stamps():
    restamped = [Episode(run.times + 1.7e9, run.states) for run in TRIALS[5:]]
    assert assign(TUBE, TRIALS[:5] + RUNS + restamped, TRIALS).pool == RUNS
    with pytest.raises(NoCertificateError, match="also in the warm-up data"):
        trajcert.synthesize(TUBE, TRIALS, warmup=TRIALS)


@pytest.mark.usefixtures("brief_training")
def test_the_commands_take_warm_up_data(tmp_path):
    for name, runs in (("a", TRIALS[:5]), ("b", TRIALS[5:]), ("runs", RUNS)):
        (tmp_path / f"{name}.csv").write_text(to_csv(TUBE, runs))
    a, b, runs, output = (tmp_path / name for name in ("a.csv", "b.csv", "runs.csv", "c.json"))
    spec, options = write_spec(tmp_path), ("--warmup-data", a, "--warmup-data", b)
    result = answer("synthesize", spec, runs, "-o", output, *options)
    assert (result["warmup"], result["episodes"], result["bound"]) == (10, 30, "rank")
    assert result["risk"] == rank_risk(30, result["levels"], 0, 0.99) and result["compression_risk"] < 1
    assert answer("audit", output, runs, *options)["reproduced"] and answer("audit", output, runs, b, a)["valid"]
    assert "--warmup-data" in answer("audit", output, runs, status=1)["faults"][0]
    assert {run["standing"] for run in answer("verify", output, a, b)["runs"]} == {"seen"}
    assert "also an input" in answer("synthesize", spec, runs, "-o", a, *options, status=2)["error"]


def test_failed_warm_up_data_costs_nothing_and_is_never_fresh():
    trials = [*TRIALS, lane_run(swerve=1.2), lane_run(swerve=1.2), lane_run(name="short", seconds=0.2)]
    certificate = trajcert.synthesize(TUBE, RUNS, warmup=trials)
    assert certificate.risk == rank_risk(30, 1, 0, 0.99) and not cautions(certificate)
    result = audit(certificate, RUNS, warmup=trials)
    assert result.valid and not result.notes and not verify(certificate, trials).fresh


@pytest.mark.parametrize("failed", [1, 8])
@pytest.mark.usefixtures("brief_training")
def test_warm_up_data_takes_no_failed_run_out_of_the_bound(failed):
    crashes = [lane_run(y=i / 100, swerve=1.2, name=f"crash{i}") for i in range(failed)]
    spec = lane_spec(synthesis={"learner": "tube", "warmup": 0})
    certificate = trajcert.synthesize(spec, RUNS + crashes, warmup=TRIALS + crashes)
    assert certificate.risk == rank_risk(30 + failed, 1, failed, 0.99)
    assert f"`crash{failed - 1}`" in " ".join(cautions(certificate))
    assert audit(certificate, RUNS + crashes, warmup=TRIALS + crashes).valid
    moved = audit(trajcert.synthesize(spec, RUNS, warmup=TRIALS + crashes), RUNS + crashes, warmup=TRIALS)
    assert moved.valid == (failed == 1) and "`crash0`" in (moved.faults + moved.notes)[0]
