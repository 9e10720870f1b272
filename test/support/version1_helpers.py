"""Makes certificates as the release of file version 1 did."""

from trajcert.alarm.value.batch import Batch
from trajcert.certificate.bounds import direct_risk
from trajcert.certificate.model import RunRecord
from trajcert.learn.assignment import assign
from trajcert.learn.learner import Training, no_progress
from trajcert.learn.synthesize import conclude


def version_1(spec, runs, copies=()):
    """A `tube` certificate, which lists `copies` as left out."""
    assignment = assign(spec, runs)
    pool, batch = assignment.pool, Batch(spec, assignment.pool)
    outcome = Training(spec, assignment.warmup, len(pool), no_progress, revision=0).learn(pool, batch)
    made = conclude(spec, assignment, batch, outcome)
    left_out = [RunRecord(id=run.id, fingerprint=run.fingerprint, stamp=run.stamp, role="duplicate") for run in copies]
    changes = {"version": 1, "lengths": None, "unknown_outcomes": 0, "runs": made.runs + left_out}
    changes["direct_risk"] = direct_risk(len(pool), made.property_violations, spec.confidence)
    return made.model_copy(update=changes).sealed()
