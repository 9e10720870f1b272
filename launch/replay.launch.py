"""Play a bag through the monitor, on the bag's clock."""

from launch import LaunchDescription
from launch.actions import ExecuteProcess, TimerAction
from launch.substitutions import LaunchConfiguration

from trajcert.nodes.launching import argument, common_arguments, finish, node


def ask_player(service, kind, **options):
    """Call a service of `ros2 bag play`, as soon as it is there."""
    command = ["ros2", "service", "call", f"/rosbag2_player/{service}", f"rosbag2_interfaces/srv/{kind}"]
    return ExecuteProcess(cmd=command, **options)


def resume_soon(_event, context):
    return [] if context.is_shutdown else [TimerAction(period=5.0, actions=[ask_player("resume", "Resume")])]


def generate_launch_description():
    # The player stays paused for its first seconds, so that the monitor subscribes before the first message.
    # Its own option for a delay will not do: before rosbag2 0.26.6, /clock runs on meanwhile and then jumps back.
    options = ["--clock", "100", "--start-paused", "--rate", LaunchConfiguration("rate")]
    return LaunchDescription(
        [
            argument("certificate", "The certificate's file."),
            argument("bag", "The bag to play. It publishes all of its topics, so keep it away from a real robot."),
            argument("rate", "The speed of playing.", "1.0"),
            argument("keep_stop", "Keep the stop on disk, as for a real robot.", "false"),
            *common_arguments(use_sim_time="true"),
            node("monitor", on_exit=finish, certificate=str, keep_stop=bool),
            ExecuteProcess(
                cmd=["ros2", "bag", "play", LaunchConfiguration("bag"), *options],
                output="screen",
                on_exit=finish,
            ),
            ask_player("is_paused", "IsPaused", on_exit=resume_soon),
        ]
    )
