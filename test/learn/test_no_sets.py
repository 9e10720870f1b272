"""Specs that leave out the rule, the horizon, the domain or the initial set."""

import json

import numpy as np
import pytest

from trajcert import Episode, load_certificate, synthesize
from trajcert.alarm.evaluator import judge
from trajcert.assess.claim import claim
from trajcert.assess.warnings import cautions
from trajcert.spec.model import Spec


def bare(**keys):
    return Spec.model_validate({"property": "none", "state": ["x", "y", "c"]} | keys)


def run(seed, seconds=3.0):
    rng, times = np.random.default_rng(seed), np.arange(0, seconds, 0.1)
    path = np.column_stack([500 + 20 * np.minimum(times, 3), np.sin(times)]) + rng.normal(0, 0.02, (len(times), 2))
    return Episode(times, np.column_stack([path, np.full(len(times), 7.0)]), f"run{seed}")


@pytest.fixture(scope="module")
def runs():
    return [run(seed) for seed in range(60)]


@pytest.fixture(scope="module")
def certificate(runs, tmp_path_factory):
    path = tmp_path_factory.mktemp("no_sets") / "cert.json"
    synthesize(bare(), runs).save(path)
    return load_certificate(path)


def status(certificate, episode):
    return judge(certificate.spec, certificate.net, episode, certificate.scorer)


def test_states_alone_give_an_alarm(certificate):
    astray = run(100)
    astray = Episode(astray.times, astray.states + np.outer(astray.times > 1, [1e4, 0, 0]))
    assert sum(status(certificate, run(seed)).verdict == "ok" for seed in range(100, 120)) >= 16
    assert status(certificate, astray).verdict == "alert"
    assert status(certificate, run(101, seconds=30)).verdict == "alert"
    assert certificate.value([530, -1, 7]) > 0


def test_learned_ranges_are_stored_apart_from_the_spec(certificate):
    stored = json.loads(certificate.to_json())
    assert not {"domain", "initial", "horizon"} & set(stored["spec"])
    assert certificate.spec == bare()
    assert stored["ranges"]["x"] == pytest.approx([485.5, 572.5], abs=0.2)


def test_it_speaks_of_alerts_alone(certificate):
    words = " ".join([claim(certificate), *cautions(certificate)])
    assert "alerts alone" in words
    assert not any(word in words for word in ("horizon", "unsafe", "geofence", "domain", "initial"))
