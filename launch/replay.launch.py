"""Play a bag through the monitor, on the bag's clock."""

from launch import LaunchDescription
from launch.actions import ExecuteProcess, Shutdown
from launch.substitutions import LaunchConfiguration

from trajcert.nodes.launching import argument, common_arguments, node


def generate_launch_description():
    # The delay lets the monitor subscribe before the first message.
    options = ["--clock", "100", "--delay", "5", "--rate", LaunchConfiguration("rate")]
    return LaunchDescription(
        [
            argument("certificate", "The certificate's file."),
            argument("bag", "The bag to play. It publishes all of its topics, so keep it away from a real robot."),
            argument("rate", "The speed of playing.", "1.0"),
            *common_arguments(use_sim_time="true"),
            node("monitor", certificate=str),
            ExecuteProcess(
                cmd=["ros2", "bag", "play", LaunchConfiguration("bag"), *options],
                output="screen",
                on_exit=Shutdown(reason="the bag has ended"),
            ),
        ]
    )
