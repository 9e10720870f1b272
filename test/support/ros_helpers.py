"""Real nodes in processes of their own, and a probe that talks to them over DDS."""

import fcntl
import itertools
import os
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import Odometry
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from std_msgs.msg import Bool
from std_srvs.srv import Trigger

from trajcert.nodes.distro import Executor
from trajcert.nodes.shutdown import start_child, stop_children

LATCHED = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
EVERY_QOS = {
    first + second: QoSProfile(depth=100, durability=durability, reliability=reliability)
    for first, durability in (("latched", DurabilityPolicy.TRANSIENT_LOCAL), ("volatile", DurabilityPolicy.VOLATILE))
    for second, reliability in (("", ReliabilityPolicy.RELIABLE), (", best effort", ReliabilityPolicy.BEST_EFFORT))
}
DOMAINS = range(1, 40)  # `trajcert demo` picks its own from those above.
# Domains are taken in turn, since a killed node lingers in its domain for a while.
_TURNS = itertools.count(os.getpid() * 7)


def free_domain():
    """A domain that no other test on this machine has, and the descriptor of its lock. Closing that frees it."""
    for _ in DOMAINS:
        number = DOMAINS[next(_TURNS) % len(DOMAINS)]
        path = Path(tempfile.gettempdir()) / f"trajcert-test-domain-{number}"
        path.mkdir(exist_ok=True)  # A folder, which other users can open and lock too.
        lock = os.open(path, os.O_RDONLY)
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(lock)
        else:
            return number, lock
    raise RuntimeError(f"Other tests hold all {len(DOMAINS)} ROS domains.")


def odometry(stamp, x, y, frame="odom"):
    """`stamp` is in seconds."""
    message = Odometry()
    message.header.frame_id = frame
    message.header.stamp.sec, message.header.stamp.nanosec = divmod(round(stamp * 1e9), 10**9)
    message.pose.pose.position.x, message.pose.pose.position.y = float(x), float(y)
    return message


def facts(status):
    return {"level": status.level, "message": status.message} | {pair.key: pair.value for pair in status.values}


class Domain:
    def __init__(self, folder):
        self.folder, self.children, self.logs = folder, [], {}
        self.number, self._lock = free_domain()
        self.env = os.environ | {
            "ROS_DOMAIN_ID": str(self.number),
            "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST",
            "ROS_HOME": str(folder / "ros_home"),
            "ROS_LOG_DIR": str(folder / "ros_log"),
        }
        os.environ.update(ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST", ROS_LOG_DIR=self.env["ROS_LOG_DIR"])
        self.context = rclpy.Context()
        self.context.init(args=[], domain_id=self.number)
        self.node = rclpy.create_node("probe", context=self.context)
        self.executor = Executor(context=self.context)
        self.executor.add_node(self.node)
        self.program = [sys.executable, "-m", "trajcert"]
        self.stamp = 1000.0
        self._health = None

    def __enter__(self):
        return self

    def __exit__(self, *_):
        stop_children(self.children)
        self.executor.shutdown()
        self.node.destroy_node()
        self.context.try_shutdown()
        os.close(self._lock)
        for child in self.children:
            assert "Traceback" not in self.log(child), self.log(child)

    def run(self, command):
        path = self.folder / f"process-{len(self.children)}.log"
        with path.open("w") as log:
            child = start_child(command, env=self.env, stdout=log, stderr=subprocess.STDOUT, cwd=self.folder)
        self.children.append(child)
        self.logs[child] = path
        return child

    def start(self, name, *arguments, **parameters):
        words = [word for key, value in parameters.items() for word in ("-p", f"{key}:={value}")]
        return self.run([*self.program, "node", name, "--ros-args", *arguments, *words])

    def log(self, child):
        return self.logs[child].read_text()

    def listen(self, kind, topic, qos=1000, read=lambda message: message.data):
        heard = []
        self.node.create_subscription(kind, topic, lambda message: heard.append(read(message)), qos)
        return heard

    def health(self, name):
        """The latest status of that name on /diagnostics."""
        if self._health is None:
            self._health = {}
            self.listen(
                DiagnosticArray,
                "/diagnostics",
                read=lambda a: self._health.update({s.name: facts(s) for s in a.status}),
            )
        return self._health.get(name, {})

    def until(self, happened, seconds=40, meanwhile=None):
        deadline = time.monotonic() + seconds
        while not happened():
            assert time.monotonic() < deadline, "\n".join(["timed out", *map(self.log, self.children[-4:])])
            if meanwhile:
                meanwhile()
            self.spin(0.02)

    def spin(self, seconds):
        deadline = time.monotonic() + seconds
        while (left := deadline - time.monotonic()) > 0:
            self.executor.spin_once(timeout_sec=left)

    def publisher(self, kind=Odometry, topic="odom", qos=4000, listeners=1):
        publisher = self.node.create_publisher(kind, topic, qos)
        self.until(lambda: publisher.get_subscription_count() >= listeners)
        self.spin(0.3)  # The other side matches a moment later.
        return publisher

    def ask(self, kind, service, request, meanwhile=None):
        client = self.node.create_client(kind, service)
        self.until(client.service_is_ready, meanwhile=meanwhile)
        self.spin(0.1)
        answer = client.call_async(request)
        self.until(answer.done, meanwhile=meanwhile)
        self.node.destroy_client(client)
        return answer.result()

    def call(self, service, meanwhile=None):
        return self.ask(Trigger, service, Trigger.Request(), meanwhile)

    @contextmanager
    def paused(self, child):
        child.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            child.send_signal(signal.SIGCONT)

    def signal_group(self, child, number):
        """As Ctrl-C does. Each child leads a group of its own."""
        os.killpg(child.pid, number)

    def send(self, publisher, x, y, step=0.05):
        self.stamp += step
        publisher.publish(odometry(self.stamp, x, y))

    def play(self, publisher, run, pause=0.001):
        """Publish a run, faster than real time."""
        for x, y in run.states:
            self.send(publisher, x, y)
            self.spin(pause)


class Watched:
    """A monitor node, and all that it has said."""

    def __init__(self, domain, *arguments, namespace="", **parameters):
        self.alerts = domain.listen(
            DiagnosticArray, f"{namespace}/monitor/alerts", LATCHED, lambda a: facts(a.status[0])
        )
        self.stops = domain.listen(Bool, f"{namespace}/monitor/stop")
        self.process = domain.start(
            "monitor", *arguments, *(["-r", f"__ns:={namespace}"] if namespace else []), **parameters
        )
        domain.until(lambda: self.alerts and self.stops)

    def __getitem__(self, key):
        return self.alerts[-1][key]

    def says(self, verdict, words=""):
        return self["verdict"] == verdict and words in self["reason"] and self.stops[-1] == (self["stop"] == "true")

    @property
    def verdicts(self):
        return [verdict for verdict, _ in itertools.groupby(alert["verdict"] for alert in self.alerts)]
