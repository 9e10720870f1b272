"""A real monitor on /tf and /tf_static. `make test` builds tf2_msgs where ROS comes from the wheels."""

import time

import pytest

from helpers import write_certificate

pytest.importorskip("rclpy")
pytest.importorskip("tf2_msgs.msg")
from std_msgs.msg import Bool, String
from tf2_msgs.msg import TFMessage

from ros_helpers import EVERY_QOS, Watched
from tf_helpers import TF_STATE, heavy_tf, link, tf_message


def watch_tf(ros, max_gap=1.0):
    certificate = write_certificate(ros.folder, state=TF_STATE, property="safety", horizon=1e5, max_gap=max_gap)
    return Watched(ros, certificate=certificate)


def test_live_tf(ros):
    monitor, tf = watch_tf(ros), ros.publisher(TFMessage, "/tf")
    ros.until(
        lambda: monitor.says("ok") and not monitor.stops[-1],
        meanwhile=lambda: tf.publish(tf_message("odom", "base_link")),
    )
    ros.until(
        lambda: monitor.says("violation") and monitor.stops[-1],
        meanwhile=lambda: tf.publish(tf_message("odom", "base_link", 2, 1.2)),
    )


def test_an_outer_link_that_falls_behind_stops_the_robot_though_odometry_has_no_stamps(ros):
    state = {name: source | {"in": "map"} for name, source in TF_STATE.items()}
    certificate = write_certificate(ros.folder, state=state, property="safety", horizon=1e5, max_gap=1.0)
    monitor, tf = Watched(ros, certificate=certificate), ros.publisher(TFMessage, "/tf")

    def send(stamp):
        tf.publish(TFMessage(transforms=[link("map", "odom", stamp=stamp), link("odom", "base_link")]))

    ros.until(lambda: monitor.says("ok"), meanwhile=lambda: send(time.time()))
    since = time.time()
    ros.until(
        lambda: monitor.says("stale", "`map` > `odom` is older than max_gap") and monitor.stops[-1],
        10,
        lambda: send(since + (time.time() - since) / 4),
    )


def test_it_keeps_up_with_50_links_at_400_hz(ros):
    gap = 3.0
    monitor, tf = watch_tf(ros, gap), ros.publisher(TFMessage, "/tf")
    stops = ros.listen(Bool, "monitor/stop", read=lambda message: (time.monotonic(), message.data))
    ros.until(lambda: monitor.says("ok"), meanwhile=lambda: tf.publish(tf_message("odom", "base_link")))
    for _ in heavy_tf(tf, 10):
        ros.executor.spin_once(timeout_sec=0)
    assert monitor.says("ok") and not monitor.stops[-1]
    entered = time.monotonic()
    for _ in heavy_tf(tf, gap + 1, 2, 1.2):
        ros.executor.spin_once(timeout_sec=0)
    assert monitor.says("violation") and {stop for at, stop in stops if at > entered + gap} == {True}


def test_a_backlog_of_tf_is_not_ok_and_the_unsafe_pose_in_it_is_found(ros):
    monitor, tf = watch_tf(ros), ros.publisher(TFMessage, "/tf")
    ros.until(lambda: monitor.says("ok"), meanwhile=lambda: tf.publish(tf_message("odom", "base_link")))
    with ros.paused(monitor.process):
        list(heavy_tf(tf, 2))
        list(heavy_tf(tf, 0.01, 2, 1.2))
        ros.spin(0.2)
        said = len(monitor.alerts)
    ros.until(lambda: "violation" in monitor.verdicts, meanwhile=lambda: tf.publish(tf_message("odom", "base_link")))
    assert {alert["stop"] for alert in monitor.alerts[said:]} == {"true"}


def test_static_links_come_from_publishers_of_every_qos(ros):
    """Only all four links together put the robot into the unsafe set."""
    frames = ["wheels", "a", "b", "c", "base_link"]
    links = {name: tf_message(*frames[i : i + 2], 0.5, 0.3) for i, name in enumerate(EVERY_QOS)}
    publishers = {name: ros.node.create_publisher(TFMessage, "/tf_static", qos) for name, qos in EVERY_QOS.items()}
    publishers.pop("latched").publish(links.pop("latched"))  # Fast DDS replays for reliable publishers only.
    monitor, tf = watch_tf(ros), ros.publisher(TFMessage, "/tf")
    ros.until(lambda: all(publisher.get_subscription_count() for publisher in publishers.values()))
    ros.spin(0.5)
    for name, publisher in publishers.items():
        publisher.publish(links[name])
    ros.until(lambda: monitor.says("violation"), 15, lambda: tf.publish(tf_message("odom", "wheels")))


def test_another_type_on_tf_is_named(ros):
    monitor, tf = watch_tf(ros), ros.publisher(String, "/tf")
    ros.until(lambda: monitor.says("stale", "/tf is published as std_msgs/msg/String, not as tf2_msgs"), 15)
    ros.until(
        lambda: monitor.says("stale", "needs a tf2_msgs/msg/TFMessage there") and monitor.stops[-1],
        meanwhile=lambda: tf.publish(String(data="")),
    )
