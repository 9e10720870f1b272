"""The nodes, with only the libraries of the light install."""

import pytest

import trajcert
from helpers import LANE, lane_run, lane_runs, write_spec
from light_helpers import REMEDY

METRES_PER_DEGREE = {"east": 111_319.49, "north": 110_574.28}  # At the equator.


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
