"""Record your robot's runs, learn a certificate once there are enough, and monitor it from then on."""

from pathlib import Path
from runpy import run_path
from types import SimpleNamespace

from launch import LaunchDescription

shared = SimpleNamespace(**run_path(str(Path(__file__).with_name("shared.py"))))


def generate_launch_description():
    return LaunchDescription(
        [
            shared.argument("spec", "The YAML spec."),
            shared.argument("buffer", "The folder that takes the runs.", "trajcert_buffer"),
            shared.argument("output", "The certificate's file.", "certificate.json"),
            shared.argument("episodes", "Learn once the buffer holds so many runs; 0 for on request only.", "300"),
            shared.argument("learner", "Overrides `synthesis.learner` of the spec.", ""),
            *shared.common_arguments(),
            shared.node("recorder", spec=str, buffer=str),
            shared.node("synthesizer", spec=str, buffer=str, output=str, episodes=int, learner=str),
            *shared.monitor(),
        ]
    )
