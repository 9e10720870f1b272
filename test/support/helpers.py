"""A small system for tests: a point that drives along a lane, past a post, to a goal."""

import json
import os
from pathlib import Path

import numpy as np
import yaml
from typer.testing import CliRunner

from trajcert import Episode
from trajcert.alarm.value.network import Network, scaling
from trajcert.certificate.bounds import compression_risk, direct_risk
from trajcert.certificate.model import Certificate, Layer, RunRecord
from trajcert.cli.app import app
from trajcert.recordings.buffer.writer import BufferWriter
from trajcert.spec.model import Spec

ROOT = Path(__file__).parents[2]
PUBLIC = Path(os.environ.get("TRAJCERT_DATA") or ROOT.parent / "shared" / "data").expanduser().absolute()
LANE = {
    "name": "lane",
    "property": "reach_while_avoid",
    "horizon": 3.0,
    "confidence": 0.99,
    "max_gap": 0.5,
    "state": {name: {"topic": "odom", "field": f"pose.pose.position.{name}"} for name in "xy"},
    "domain": {"x": [-1, 5], "y": [-2, 2]},
    "initial": {"box": {"x": [-0.2, 0.2], "y": [-0.2, 0.2]}},
    "goal": {"box": {"x": [3.5, 4.5], "y": [-0.5, 0.5]}},
    "unsafe": {"ball": {"center": {"x": 2, "y": 1.2}, "radius": 0.4}},
}


def lane_spec(**changes):
    return Spec.model_validate(LANE | changes)


def write_spec(folder, **changes):
    path = folder / "spec.yaml"
    path.write_text(yaml.safe_dump({k: v for k, v in (LANE | changes).items() if v is not None}, sort_keys=False))
    return path


def lane_run(x=0.0, y=0.0, swerve=0.0, name="", seconds=3.0):
    """A run that is in the goal after 2 s. `swerve` is how far it strays towards the post."""
    t = np.arange(round(seconds * 20) + 1) / 20
    along = np.minimum(2 * t, 4.0)
    return Episode(t, np.column_stack([x + along, y + swerve * np.sin(along * np.pi / 4) ** 2]), name)


def lane_runs(count, seed=0):
    rng = np.random.default_rng(seed)
    return [lane_run(*rng.uniform(-0.15, 0.15, 2), rng.normal(0, 0.05), f"r{i}") for i in range(count)]


def random_network(spec, seed, size=2.0):
    rng = np.random.default_rng(seed)
    shapes = [(len(spec.state), 4), (4, 1)]
    return Network(*scaling(spec), tuple((rng.normal(0, size, s), rng.normal(0, size, s[1])) for s in shapes))


def flat_network(spec, level):
    return Network(*scaling(spec), ((np.zeros((len(spec.state), 1)), np.array([float(level)])),))


def certificate_of(spec, network, checks=None):
    """A certificate around any network and checks, with a bound that means nothing."""
    return Certificate(
        version=2 if checks else 1,
        checks=checks,
        risk=1,
        confidence=spec.confidence,
        episodes=1,
        compression=1,
        property_violations=0,
        direct_risk=1,
        alert_share=0,
        spec=spec,
        activation=network.activation,
        layers=[Layer(weights=weights.tolist(), bias=bias.tolist()) for weights, bias in network.layers],
        runs=[],
        platform="",
    )


def write_buffer(spec, folder, runs):
    writer = BufferWriter(spec, folder)
    for run in runs:
        writer.begin()
        for t, state in zip(run.times.tolist(), run.states.tolist(), strict=True):
            writer.state(t, state, 0)
        writer.end(run.end)
    writer.close()


def write_certificate(folder, name="any.json", risk_runs=1000, **changes):
    """A sound file around a V that is -2 wherever the guards allow: only the property and the data can fail it."""
    spec = lane_spec(**changes)
    runs = [RunRecord(id=str(i), fingerprint="", role="satisfied") for i in range(risk_runs)]
    figures = {"episodes": risk_runs, "compression": 0, "runs": runs}
    figures |= {"risk": compression_risk(risk_runs, 0, spec.confidence)}
    figures |= {"direct_risk": direct_risk(risk_runs, 0, spec.confidence)}
    certificate_of(spec, flat_network(spec, -2)).model_copy(update=figures).sealed().save(folder / name)
    return folder / name


def page_text(path):
    """A report's HTML, with its code in backticks as a command prints it."""
    return path.read_text().replace("<code>", "`").replace("</code>", "`")


def command(*words):
    """Run the command in this process. An exception other than an exit fails the test."""
    return CliRunner().invoke(app, [str(word) for word in words], catch_exceptions=False)


def answer(*words, status=0):
    result = command(*words, "--json")
    assert result.exit_code == status, result.output
    return json.loads(result.stdout)
