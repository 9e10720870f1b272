import os
import signal

import pytest
from hypothesis import HealthCheck, settings

import trajcert
from helpers import PUBLIC, lane_runs, lane_spec
from light_helpers import light_variables

os.environ.update(ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST", ROS_PYTHON_CHECK_FIELDS="1")
# A job in the background inherits an ignored SIGINT. With a handler here, the processes that we start get the default.
signal.signal(signal.SIGINT, signal.default_int_handler)
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def ros_home(tmp_path_factory):
    """No test touches the stop of a real monitor. Each `ros` has a folder of its own besides."""
    os.environ["ROS_HOME"] = str(tmp_path_factory.mktemp("ros_home"))


@pytest.fixture
def public():
    if not PUBLIC.is_dir():
        pytest.skip("the public recordings are not beside the checkout")
    return PUBLIC


@pytest.fixture(scope="session")
def lane():
    """A reach-while-avoid certificate, and the runs it was learned from."""
    runs = lane_runs(60)
    return trajcert.synthesize(lane_spec(), runs), runs


@pytest.fixture(scope="session")
def lane_file(lane, tmp_path_factory):
    path = tmp_path_factory.mktemp("lane") / "lane.json"
    lane[0].save(path)
    return path


@pytest.fixture(scope="session")
def light(tmp_path_factory):
    return light_variables(tmp_path_factory.mktemp("light"))


@pytest.fixture
def ros(tmp_path):
    """A ROS domain of its own, with a probe node in it."""
    pytest.importorskip("rclpy")
    from ros_helpers import Domain

    with Domain(tmp_path) as domain:
        yield domain


@pytest.fixture
def brief_training(monkeypatch):
    """Trains V and the checks for a few steps only, which saves seconds on each synthesis.

    For tests of how runs are read, counted and reported: the bound holds for any V. Not for tests of what is learned,
    nor for an audit of `lane`, which was trained in full.
    """
    monkeypatch.setattr("trajcert.learn.envelope.tube.STEPS", 100)
    monkeypatch.setattr("trajcert.learn.envelope.checks.networks.STEPS", 100)  # Weights are kept at each 100th step.
