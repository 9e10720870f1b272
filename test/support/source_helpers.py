"""Sources of each kind, and the lane with a goal that is sent once."""

import trajcert
from bag_helpers import odometry, write_bag
from helpers import LANE, lane_spec, write_certificate
from trajcert.messages.reader import channels_of
from trajcert.messages.samples import Sample
from trajcert.monitor.supervisor import Supervisor
from trajcert.monitor.watchdog import Watchdog
from trajcert.recordings.reading import read_data
from trajcert.stream.cutter import Cutter, mode_of
from trajcert.stream.timeline import Timeline

ZURICH = [47.3977, 8.5456]
X = {"topic": "/odom", "field": "pose.pose.position.x"}
NEAR = {"topic": "/scan", "field": "ranges", "as": "min"}
EAST = {"topic": "/fix", "as": "east", "origin": ZURICH}
TF_X = {"frame": "base_link", "in": "map", "field": "translation.x"}
GOAL = {"topic": "goal", "field": "pose.pose.position.x", "hold": True}
TASK = {
    "state": {"left": {"expr": "abs(x - gx)"}, "gx": GOAL, **LANE["state"]},
    "domain": LANE["domain"] | {"gx": [-1, 5], "left": [-1, 6]},
    "goal": {"box": {"left": [0, 0.3]}},
}


def goal(at, x, stamp=-86_400):
    return "/goal", at, odometry(stamp, x)


def read(folder, messages, **changes):
    return read_data(lane_spec(**TASK | changes), write_bag(folder / "bag", sorted(messages, key=lambda m: m[1])))


class Live:
    """The monitor's parts, with a robot that stands still and has had no goal."""

    def __init__(self, folder, **changes):
        certificate = trajcert.load_certificate(write_certificate(folder, **TASK | changes))
        spec, self.supervisor = certificate.spec, Supervisor(lambda *_: None, lambda: None, lambda: None)
        self.supervisor.take(certificate)
        cutter = Cutter(spec, self.supervisor, mode_of(spec, live=True))
        self.timeline = Timeline(spec, channels_of(spec), cutter, live=True)
        self._watchdog, self.now = Watchdog(self.timeline, 0.05, lambda: False), 10**9

    def stand(self, seconds, x=0.0, y=0.0):
        for _ in range(round(seconds * 20)):
            self.now += 50_000_000
            self.timeline.add(0, Sample(self.now, self.now, [x, y]))
            problem = self._watchdog.tick(self.now, self.now / 1e9, False)
        return *self.supervisor.verdict(problem), bool(problem or self.supervisor.latched or self.supervisor.blind)


def stream(topic, build, steps=20):
    return [(topic, step / 10, build(step / 10, step)) for step in range(steps)]
