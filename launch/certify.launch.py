"""Record your robot's runs, learn a certificate once there are enough, and monitor it from then on."""

from launch import LaunchDescription

from trajcert.nodes.launching import argument, common_arguments, monitor, node


def generate_launch_description():
    return LaunchDescription(
        [
            argument("spec", "The YAML spec."),
            argument("buffer", "The folder that takes the runs.", "trajcert_buffer"),
            argument("output", "The certificate's file.", "certificate.json"),
            argument("episodes", "Learn once the buffer holds so many runs; 0 for on request only.", "300"),
            argument("learner", "Overrides `synthesis.learner` of the spec.", ""),
            *common_arguments(),
            node("recorder", spec=str, buffer=str),
            node("synthesizer", spec=str, buffer=str, output=str, episodes=int, learner=str),
            *monitor(),
        ]
    )
