"""What the launch files share.

`ros2 launch` runs under the system's Python, which need not have trajcert or its libraries. So the files in this folder
import only the standard library and ROS, and load this one by its path.
"""

import shutil
import subprocess
import sys
from functools import cache
from pathlib import Path
from typing import Any

from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

_SHARE = Path(__file__).absolute().parents[1]
"""A clone, or share/trajcert of an install."""
_MONITOR: dict[str, tuple[type, str]] = {
    "stop_on": (str, "The least that stops the robot: alert, severe or violation."),
    "logbook": (str, "A folder for a line on each run, and the data of each failed one."),
    "resume_after": (float, "Seconds of good data that release a stop for a short loss of data."),
}


@cache
def python() -> str:
    """The Python that has trajcert and its libraries."""
    commands = _SHARE.parent.parent / "bin"
    candidates = [
        commands / "python3" if _SHARE.parent.name == "share" else None,  # The environment that pip put this file in.
        shutil.which("python3"),  # The active one.
        _interpreter(commands / "trajcert"),  # The one that ran colcon.
        *(_SHARE / name / "bin" / "python3" for name in (".venv", ".venv-monitor")),  # Those of the Makefile.
        _interpreter(shutil.which("trajcert")),
        sys.executable,
    ]
    found = list(dict.fromkeys(str(path) for path in candidates if path and shutil.which(path)))
    for path in found:
        # A colcon build shows trajcert to every Python, but only pip brings rosbags.
        if subprocess.run([path, "-c", "import trajcert.errors, rosbags"], capture_output=True).returncode == 0:
            return path
    raise RuntimeError(
        f"trajcert and its libraries are not installed for {' or '.join(found)}. "
        "Activate the virtual environment that has them: see docs/install.md."
    )


def _interpreter(script: str | Path | None) -> str | None:
    """The Python that a script's first line names."""
    if not script or not Path(script).is_file():
        return None
    with Path(script).open(errors="replace") as file:
        path = file.readline().removeprefix("#!").strip().strip('"')
    return path if Path(path).name.startswith("python") else None


def argument(name: str, description: str, default: str | None = None) -> Any:
    """A launch argument. Without a default it must be given."""
    return DeclareLaunchArgument(name, default_value=default, description=description)


def common_arguments(use_sim_time: str = "false") -> list[Any]:
    """The arguments that `node` reads."""
    return [
        argument("namespace", "The nodes' namespace: one for each robot.", ""),
        argument("use_sim_time", "Follow /clock.", use_sim_time),
        argument("tf_topic", "What /tf is remapped to, and /tf_static likewise. `tf` is the namespace's own.", "/tf"),
        argument("params", "A file of further parameters.", str(_SHARE / "config" / "nodes.yaml")),
    ]


def monitor(**parameters: type) -> list[Any]:
    """The monitor, and its optional arguments. One that is not given leaves its parameter to the `params` file."""

    def start(context: Any) -> list[Any]:
        given = {name: kind for name, (kind, _) in _MONITOR.items() if LaunchConfiguration(name).perform(context)}
        return [node("monitor", None, **parameters, **given)]

    return [*(argument(name, text, "") for name, (_, text) in _MONITOR.items()), OpaqueFunction(function=start)]


def finish(event: Any, context: Any) -> list[Any]:
    """For `on_exit`: end the launch with this process, and with an error if it failed."""
    if context.is_shutdown:
        return []
    if event.returncode:
        raise RuntimeError(f"{event.process_name} failed with status {event.returncode}.")
    return [Shutdown(reason=f"{event.process_name} has finished")]


def process(name: str, **options: Any) -> Any:
    """One of our nodes, with the options of a `Node`. Python is looked for only when the node is to start."""
    words = ["-m", "trajcert", "node", name]
    return OpaqueFunction(function=lambda _: [Node(executable=python(), arguments=words, exec_name=name, **options)])


def node(name: str, on_exit: Any = None, **parameters: type) -> Any:
    """A node that follows `common_arguments`. Each parameter, given with its type, takes the argument of its name."""
    values = {
        key: ParameterValue(LaunchConfiguration(key), value_type=kind)
        for key, kind in (parameters | {"use_sim_time": bool}).items()
    }
    tf = LaunchConfiguration("tf_topic")
    return process(
        name,
        namespace=LaunchConfiguration("namespace"),
        parameters=[LaunchConfiguration("params"), values],
        remappings=[("/tf", tf), ("/tf_static", [tf, "_static"])],
        output="screen",
        on_exit=on_exit,
    )
