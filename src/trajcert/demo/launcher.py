"""The demo's nodes and their parameters, for `trajcert demo` and the launch file alike."""

import json
import os
import secrets
import signal
import sys
import time
from contextlib import ExitStack
from datetime import datetime
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import IO, Any

import yaml

from trajcert.demo.robots import DEFAULT, files_of
from trajcert.errors import InputError, TrajcertError
from trajcert.files import config_file, write_whole
from trajcert.nodes.main import require_libraries, require_ros
from trajcert.nodes.shutdown import start_child, stop_children
from trajcert.spec.loading import load_spec


def new_folder(given: str | Path | None) -> Path:
    """A folder for one performance. Runs of an earlier one are never mixed in, nor overwritten."""
    folder = Path(given or Path("trajcert_demo", datetime.now().strftime("%Y-%m-%d_%H-%M-%S"))).absolute()
    if any((folder / name).exists() for name in ("buffer", "learned_from", "certificate.json", "result.json")):
        raise InputError(f"{folder}: holds an earlier demo. Name another folder.")
    return folder


def environment(domain: int | None, folder: Path) -> dict[str, str]:
    """The demo publishes /cmd_vel, so it keeps to this machine and to a domain that is not the user's.

    With a ROS_HOME of its own, its monitor neither takes nor changes the stop of a real one.
    """
    if domain is None:
        domain = secrets.choice([number for number in range(40, 100) if str(number) != os.environ.get("ROS_DOMAIN_ID")])
    return {
        "ROS_HOME": str(folder / "ros_home"),
        "ROS_DOMAIN_ID": str(domain),
        **import_module("trajcert.nodes.distro").LOCALHOST,  # It needs ROS, which this module must load without.
        "ROS_STATIC_PEERS": "",
        "ROS_DISCOVERY_SERVER": "",
    }


def cast(folder: Path, robot: str = DEFAULT, runs: int | None = None, seed: int | None = None) -> dict[str, list[Path]]:
    """Each node's parameter files: the robot's own in config/, and one in `folder` with the paths and the choices."""
    files = files_of(robot)
    shared = {"spec": str(_spec_file(files.spec, folder)), "buffer": str(folder / "buffer")}
    episodes = {} if runs is None else {"episodes": runs}
    chosen: dict[str, dict[str, Any]] = {
        "simulator": {"robot": robot} | ({} if seed is None else {"seed": seed}),
        "controller": {"robot": robot},
        "recorder": shared,
        "synthesizer": {**shared, **episodes, "output": str(folder / "certificate.json")},
        "demo": {"robot": robot, "folder": str(folder), **episodes},
    }
    document = {f"/**/{node}": {"ros__parameters": values} for node, values in chosen.items()}
    write_whole(folder / "paths.yaml", json.dumps(document, indent=1, ensure_ascii=False) + "\n")
    nodes = ("simulator", *["controller"] * files.controller, "recorder", "synthesizer", "monitor", "demo")
    return {node: [config_file(files.parameters), folder / "paths.yaml"] for node in nodes}


def _spec_file(name: str, folder: Path) -> Path:
    """A spec of config/. If it reads tf and this ROS has no tf2_msgs, a copy that takes the pose from `odom`."""
    if find_spec("tf2_msgs"):
        return config_file(name)
    content = load_spec(config_file(name)).model_dump(mode="json", by_alias=True, exclude_none=True)
    poses = [source for source in content["state"].values() if "frame" in source]
    if not poses:
        return config_file(name)
    for source in poses:
        del source["frame"], source["in"]
        field = source["field"].replace("translation", "position").replace("rotation", "orientation")
        source.update(topic="odom", field=f"pose.pose.{field}")
    write_whole(folder / "spec.yaml", yaml.safe_dump(content, sort_keys=False))
    return folder / "spec.yaml"


def perform(folder: Path, nodes: dict[str, list[Path]], domain: int | None, story: IO[str]) -> dict[str, Any] | None:
    """Run the nodes of a `cast` without `ros2 launch`. Returns the demo's result, or None if it failed."""
    variables = os.environ | environment(domain, folder) | {"ROS_LOG_DIR": str(folder / "log")}
    children: dict[str, Any] = {}
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    with ExitStack() as stack:
        stack.callback(lambda: stop_children(list(children.values())))
        for node, files in nodes.items():
            command = [sys.executable, "-m", "trajcert", "node", node, "--ros-args"]
            command += [word for file in files for word in ("--params-file", str(file))]
            log = sys.stderr if node == "demo" else stack.enter_context((folder / f"{node}.log").open("w"))
            children[node] = start_child(command, env=variables, stdout=story if node == "demo" else log, stderr=log)
        while all(child.poll() is None for child in children.values()):
            time.sleep(0.1)
        for node, child in children.items():
            if node != "demo" and child.poll() is not None:
                print(f"The {node} ended early:\n{(folder / f'{node}.log').read_text()[-2000:]}", file=sys.stderr)
                return None
    result = folder / "result.json"
    return json.loads(result.read_text()) if children["demo"].returncode == 0 and result.exists() else None


def plan(robot: str, output: str, domain: str, runs: str) -> dict[str, Any]:
    """The variables and the `cast` for the arguments of demo.launch.py, which cannot import this module and runs it."""
    if domain and not (domain.isdecimal() and int(domain) <= 232):
        raise InputError(f"`domain` must be a whole number from 0 to 232, not `{domain}`.")
    if runs and not (runs.isdecimal() and int(runs) >= 10):
        raise InputError(f"`runs` must be a whole number, 10 or more, not `{runs}`.")
    require_ros()
    require_libraries("demo")
    folder = new_folder(output)
    nodes = cast(folder, robot, int(runs) if runs else None)
    return {"environment": environment(int(domain) if domain else None, folder), "nodes": nodes}


if __name__ == "__main__":
    try:
        print(json.dumps(plan(*sys.argv[1:]), default=str))
    except TrajcertError as error:
        sys.exit(str(error))
