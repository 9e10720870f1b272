"""The light install, without building one: every library that its list does not bring is blocked from import."""

import json
import os
import subprocess
import sys
import sysconfig
from importlib import metadata

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import trajcert
from bag_helpers import driven, write_bag
from helpers import LANE, ROOT, lane_run, lane_runs, lane_spec, write_buffer, write_certificate, write_spec
from trajcert.errors import explaining_imports
from trajcert.logs.tables.writer import to_csv

REMEDY = "For the full install, run `pip install .`"
BLOCKER = """
from importlib.machinery import PathFinder
find = PathFinder.find_spec
PathFinder.find_spec = lambda name, *rest: None if name in BLOCKED else find(name, *rest)
"""
METRES_PER_DEGREE = {"east": 111_319.49, "north": 110_574.28}  # At the equator.


def brought_by(names):
    """The installed distributions of these names, and all that they require."""
    installed = {canonicalize_name(one.name): one for one in metadata.distributions()}
    waiting, found = list(names), set()
    while waiting:
        name = canonicalize_name(waiting.pop())
        if name in installed and name not in found:
            found.add(name)
            needs = map(Requirement, installed[name].requires or [])
            waiting += [need.name for need in needs if not need.marker or need.marker.evaluate({"extra": ""})]
    return found


def blocking(folder, modules):
    """The variable that makes these modules absent from a Python process and its children."""
    (folder / "sitecustomize.py").write_text(f"BLOCKED = {set(modules)}{BLOCKER}")
    return {"PYTHONPATH": os.pathsep.join([str(folder), *filter(None, [os.environ.get("PYTHONPATH")])])}


@pytest.fixture(scope="module")
def light(tmp_path_factory):
    lines = (ROOT / "requirements/monitor.txt").read_text().splitlines()
    listed = [Requirement(line).name for line in lines if not line.startswith("#")]
    in_venv = {canonicalize_name(one.name) for one in metadata.distributions(path=[sysconfig.get_path("purelib")])}
    others = in_venv - brought_by([*listed, *(name for name in in_venv if name.startswith("ros-"))]) - {"trajcert"}
    owners = metadata.packages_distributions()
    blocked = {module for module, names in owners.items() if set(map(canonicalize_name, names)) <= others}
    assert {"torch", "matplotlib", "pyarrow", "jinja2"} <= blocked
    return blocking(tmp_path_factory.mktemp("light"), blocked)


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    folder, runs = tmp_path_factory.mktemp("data"), lane_runs(3)
    write_spec(folder)
    write_bag(folder / "bag", driven(runs[0]))
    write_buffer(lane_spec(), folder / "buffer", runs)
    (folder / "tables").mkdir()
    for number, run in enumerate(runs):
        (folder / f"tables/{number}.csv").write_text(to_csv(lane_spec(), [run]))
    write_certificate(folder, "lane.json")
    return folder


def python(variables, folder, *words):
    return subprocess.run(
        [sys.executable, *words], env=os.environ | variables, cwd=folder, capture_output=True, text=True
    )


def test_the_monitor_and_the_recorder_run_a_forecast_certificate_with_a_map_and_gps(ros, light, tmp_path):
    from sensor_msgs.msg import NavSatFix
    from visualization_msgs.msg import MarkerArray

    from ros_helpers import LATCHED, Watched, odometry

    walls = {"map": {"file": "map.yaml", "axes": ["x", "y"]}}
    (tmp_path / "map.pgm").write_bytes(b"P5 6 4 255\n" + b"\0" * 6 + b"\xfe" * 18)  # A wall from y = 1 on.
    (tmp_path / "map.yaml").write_text(
        "{image: map.pgm, resolution: 1, origin: [-1, -2, 0], negate: 0, occupied_thresh: 0.65, free_thresh: 0.196}"
    )
    state = {
        name: {"topic": "fix", "as": way, "origin": [0, 0]}
        for name, way in zip(LANE["state"], METRES_PER_DEGREE, strict=True)
    }
    spec = write_spec(tmp_path, state=state, unsafe=walls, max_gap=2.0, synthesis={"learner": "forecast"})
    certificate = trajcert.synthesize(trajcert.load_spec(spec), lane_runs(60))
    assert certificate.learner == "forecast" and certificate.checks
    certificate.save(tmp_path / "gps.json")

    ros.env |= light
    ros.start("recorder", spec=spec, buffer="buffer")
    monitor = Watched(ros, certificate="gps.json")
    drawn = ros.listen(MarkerArray, "monitor/markers", LATCHED, lambda array: array.markers)
    gps = ros.publisher(NavSatFix, "fix", listeners=2)
    for number, run in enumerate([lane_run(), lane_run(swerve=0.8)], 1):
        for x, y in run.states.tolist():
            ros.stamp += 0.05
            east, north = x / METRES_PER_DEGREE["east"], y / METRES_PER_DEGREE["north"]
            fix = NavSatFix(header=odometry(ros.stamp, 0, 0).header, longitude=east, latitude=north)
            fix.status.status = 0
            gps.publish(fix)
            ros.spin(0.002)
        ros.until(lambda number=number: monitor["run"] == str(number) and monitor["in_run"] == "false")
        assert monitor["last_verdict"] == ["ok", "alert"][number - 1]
    ros.until(lambda: ros.health("/recorder").get("episodes") == "2" and drawn)
    assert any(marker.ns == "unsafe" and marker.points for marker in drawn[-1])


@pytest.mark.parametrize("node", ["synthesizer", "demo"])
def test_a_node_that_will_need_more_says_so_at_its_start(ros, light, node):
    ros.env |= light
    child = ros.start(node, spec=write_spec(ros.folder), buffer="buffer", output="c.json")
    assert child.wait(30) == 2 and REMEDY in ros.log(child)


@pytest.mark.parametrize("words", ["verify lane.json bag buffer", "extract spec.yaml bag -o runs.csv"])
def test_bags_and_buffers_are_read(light, data, words):
    done = python(light, data, "-m", "trajcert", *words.split(), "--json")
    assert done.returncode == 0 and json.loads(done.stdout), done.stderr


@pytest.mark.parametrize(
    ("words", "remedy"),
    [
        ("synthesize spec.yaml buffer -o new.json", REMEDY),
        ("report lane.json -o lane.html", REMEDY),
        ("verify lane.json bag tables --jobs 2", REMEDY),
        ("verify lane.json bag --scheduler unused", "pip install '.[dask]'"),
    ],
)
def test_a_command_that_needs_more_says_what_to_install(light, data, words, remedy):
    done = python(light, data, "-m", "trajcert", *words.split(), "--json")
    assert done.returncode == 2 and remedy in json.loads(done.stdout)["error"] and "Traceback" not in done.stderr


def test_without_any_library_the_command_says_what_to_install(tmp_path):
    done = python(blocking(tmp_path, ["typer"]), tmp_path, "-m", "trajcert", "--help")
    assert done.returncode == 2 and REMEDY in done.stderr and "Traceback" not in done.stderr


def test_a_function_that_needs_more_says_what_to_install(light, data):
    script = """
import trajcert
spec = trajcert.load_spec("spec.yaml")
runs = trajcert.read_episodes(spec, "buffer")
for job in (lambda: trajcert.synthesize(spec, runs), lambda: trajcert.read_episodes(spec, "tables")):
    try:
        job()
    except trajcert.InputError as error:
        print(isinstance(error, ImportError), error.name, error)
"""
    lines = python(light, data, "-c", script).stdout.splitlines()
    assert [line.split()[:2] for line in lines] == [["True", "torch"], ["True", "pyarrow"]]
    assert all(REMEDY in line for line in lines)


def test_a_missing_part_of_an_installed_library_is_not_blamed_on_the_install():
    with pytest.raises(ModuleNotFoundError, match=r"numpy\.absent"), explaining_imports():
        __import__("numpy.absent")
