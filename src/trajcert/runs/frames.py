"""Whether data is in the frames in which a certificate's runs were recorded."""


def other_frames(certified: dict[str, str], found: dict[str, str]) -> list[str]:
    """A sentence for each topic whose frame_id differs. A robot's prefix, as in `robot1/odom`, does not count."""
    found = {topic.lstrip("/"): frame for topic, frame in found.items()}
    return [
        f"{topic} has the frame_id `{found[topic]}`, but the certified runs had `{frame}`. Unless those are the same "
        "frame, the sets are in the wrong place"
        for topic, frame in certified.items()
        if topic in found and found[topic].rpartition("/")[2] != frame.rpartition("/")[2]
    ]
