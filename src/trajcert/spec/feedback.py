"""An action's feedback: its topic, and its definition, which bags up to Jazzy leave out."""

SUFFIX = "/_action/feedback"
_NAVIGATION = (
    "geometry_msgs/PoseStamped current_pose\n"
    "builtin_interfaces/Duration navigation_time\n"
    "builtin_interfaces/Duration estimated_time_remaining\n"
    "int16 number_of_recoveries\n"
    "float32 distance_remaining"
)
NAV2 = {
    "nav2_msgs/NavigateToPose_Feedback": _NAVIGATION,
    "nav2_msgs/NavigateThroughPoses_Feedback": f"{_NAVIGATION}\nint16 number_of_poses_remaining",
}
"""The feedback of Nav2's navigators in Humble and Jazzy, so that their bags need no `message_paths`."""


def action_of(topic: str | None) -> str:
    """The action whose feedback a topic carries, without slashes around it, or nothing."""
    return topic.removesuffix(SUFFIX).strip("/") if topic and topic.endswith(SUFFIX) else ""


def with_nav2(given: dict[str, str]) -> dict[str, str]:
    """The definitions, and those of `NAV2` that they do not replace, in whatever package."""
    names = {key.rpartition("/")[2] for key in given}
    return given | {key: text for key, text in NAV2.items() if key.rpartition("/")[2] not in names}
