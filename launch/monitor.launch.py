"""Monitor a robot against a certificate."""

from launch import LaunchDescription

from trajcert.nodes.launching import argument, common_arguments, monitor


def generate_launch_description():
    return LaunchDescription(
        [argument("certificate", "The certificate's file."), *common_arguments(), *monitor(certificate=str)]
    )
