"""A state that reads only some messages of a topic, in a real monitor."""

import time

import pytest

from helpers import LANE, write_certificate

pytest.importorskip("rclpy")
from ros_helpers import Watched, odometry


def test_other_messages_are_not_judged_and_do_not_hide_a_silence(ros, tmp_path):
    state = {name: source | {"where": {"child_frame_id": "ours"}} for name, source in LANE["state"].items()}
    certificate = write_certificate(tmp_path, state=state, property="safety", goal=None, horizon=1e5, max_gap=1.0)
    monitor, odom = Watched(ros, certificate=certificate), ros.publisher()

    def sending(**places):
        def send():
            for frame, y in places.items():
                message = odometry(time.time(), 0, y)
                message.child_frame_id = frame
                odom.publish(message)

        return send

    ros.until(lambda: monitor.says("ok"), meanwhile=sending(theirs=float("nan"), ours=0))
    ros.until(lambda: monitor.says("stale", "child_frame_id = ours") and monitor.stops[-1], meanwhile=sending(theirs=0))
