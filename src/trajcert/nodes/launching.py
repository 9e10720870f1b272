"""What the launch files share."""

from typing import Any

from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from trajcert.files import config_file

_MONITOR: dict[str, tuple[type, str]] = {
    "stop_on": (str, "The least that stops the robot: alert, severe or violation."),
    "logbook": (str, "A folder for a line on each run, and the data of each failed one."),
    "resume_after": (float, "Seconds of good data that release a stop for a short loss of data."),
}


def argument(name: str, description: str, default: str | None = None) -> Any:
    """A launch argument. Without a default it must be given."""
    return DeclareLaunchArgument(name, default_value=default, description=description)


def common_arguments(use_sim_time: str = "false") -> list[Any]:
    """The arguments that `node` reads."""
    return [
        argument("namespace", "The nodes' namespace: one for each robot.", ""),
        argument("use_sim_time", "Follow /clock.", use_sim_time),
        argument("tf_topic", "What /tf is remapped to, and /tf_static likewise. `tf` is the namespace's own.", "/tf"),
        argument("params", "A file of further parameters.", str(config_file("nodes.yaml"))),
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


def node(executable: str, on_exit: Any = None, **parameters: type) -> Any:
    """One of our nodes. Each parameter, given with its type, takes the launch argument of its name."""
    values = {
        name: ParameterValue(LaunchConfiguration(name), value_type=kind)
        for name, kind in (parameters | {"use_sim_time": bool}).items()
    }
    tf = LaunchConfiguration("tf_topic")
    return Node(
        package="trajcert",
        executable=executable,
        namespace=LaunchConfiguration("namespace"),
        parameters=[LaunchConfiguration("params"), values],
        remappings=[("/tf", tf), ("/tf_static", [tf, "_static"])],
        output="screen",
        on_exit=on_exit,
    )
