"""`trajcert node`. It has no parser of its own: see `main`."""

import json
import sys

from trajcert.nodes.main import main


def node(name: str) -> None:
    """Run a node, the same as `ros2 run trajcert NAME`: recorder, synthesizer, monitor or player.

    Example: `trajcert node monitor --ros-args -p certificate:=dock.json`
    """
    run_directly([name])


def run_directly(arguments: list[str]) -> None:
    """Run the node that the first argument names, with the rest as its ROS arguments, and exit."""
    name, *rest = [word for word in arguments if word != "--json"] or [""]
    status = main(name, rest)
    if "--json" in arguments:
        print(json.dumps({"node": name, "status": status}))
    sys.exit(status)
