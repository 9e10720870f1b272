"""Monitor a robot against a certificate."""

from pathlib import Path
from runpy import run_path
from types import SimpleNamespace

from launch import LaunchDescription

shared = SimpleNamespace(**run_path(str(Path(__file__).with_name("shared.py"))))


def generate_launch_description():
    return LaunchDescription(
        [
            shared.argument("certificate", "The certificate's file."),
            *shared.common_arguments(),
            *shared.monitor(certificate=str),
        ]
    )
