"""The whole story on a simulated robot, in a ROS domain of its own."""

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction, SetEnvironmentVariable
from launch_ros.actions import Node

from trajcert.demo.launcher import cast, environment, new_folder
from trajcert.demo.robots import DEFAULT, ROBOTS
from trajcert.nodes.launching import finish


def start(context):
    given = context.launch_configurations
    folder = new_folder(given["output"])
    variables = environment(int(given["domain"]) if given["domain"] else None, folder)
    return [
        *(SetEnvironmentVariable(name, value) for name, value in variables.items()),
        *(
            Node(
                package="trajcert",
                executable=node,
                parameters=files,
                output="screen" if node == "demo" else "own_log",
                on_exit=finish,
            )
            for node, files in cast(folder, given["robot"]).items()
        ),
    ]


def generate_launch_description():
    return LaunchDescription(
        [
            DeclareLaunchArgument("output", default_value="", description="A new folder for what the demo writes."),
            DeclareLaunchArgument("domain", default_value="", description="Its ROS_DOMAIN_ID; by default not yours."),
            DeclareLaunchArgument("robot", default_value=DEFAULT, choices=list(ROBOTS), description="The robot."),
            OpaqueFunction(function=start),
        ]
    )
