"""Play a bag through the monitor, on the bag's clock."""

import shutil
import subprocess
from pathlib import Path
from runpy import run_path
from types import SimpleNamespace

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, ExecuteProcess, OpaqueFunction, TimerAction
from launch.substitutions import LaunchConfiguration

shared = SimpleNamespace(**run_path(str(Path(__file__).with_name("shared.py"))))


def rosbag2_serves():
    """Whether `ros2 bag play` is there, and can leave out a recorded /clock. Humble's cannot."""
    command = ["ros2", "bag", "play", "--help"]
    return shutil.which("ros2") and b"--exclude-topics" in subprocess.run(command, capture_output=True).stdout


def ask_player(service, kind, **options):
    """Call a service of `ros2 bag play`, as soon as it is there."""
    command = ["ros2", "service", "call", f"/rosbag2_player/{service}", f"rosbag2_interfaces/srv/{kind}"]
    return ExecuteProcess(cmd=command, **options)


def resume_soon(_event, context):
    return [] if context.is_shutdown else [TimerAction(period=5.0, actions=[ask_player("resume", "Resume")])]


def play(context):
    if context.launch_configurations["player"] == "trajcert" or not rosbag2_serves():
        return [shared.node("player", on_exit=shared.finish, certificate=str, bag=str, rate=float)]
    # The player stays paused for its first seconds, so that the monitor subscribes before the first message.
    # Its own option for a delay will not do: before rosbag2 0.26.6, /clock runs on meanwhile and then jumps back.
    options = ["--clock", "100", "--exclude-topics", "/clock", "--start-paused", "--rate", LaunchConfiguration("rate")]
    command = ["ros2", "bag", "play", LaunchConfiguration("bag"), *options]
    return [
        ExecuteProcess(cmd=command, output="screen", on_exit=shared.finish),
        ask_player("is_paused", "IsPaused", on_exit=resume_soon),
    ]


def generate_launch_description():
    return LaunchDescription(
        [
            shared.argument("certificate", "The certificate's file."),
            shared.argument("bag", "The bag to play. It may hold commands, so keep it away from a real robot."),
            shared.argument("rate", "The speed of playing.", "1.0"),
            shared.argument("keep_stop", "Keep the stop on disk, as for a real robot.", "false"),
            DeclareLaunchArgument(
                "player",
                default_value="auto",
                choices=["auto", "trajcert"],
                description="`auto` prefers `ros2 bag play`. trajcert's own plays only what the spec reads.",
            ),
            *shared.common_arguments(use_sim_time="true"),
            shared.node("monitor", on_exit=shared.finish, certificate=str, keep_stop=bool),
            OpaqueFunction(function=play),
        ]
    )
