"""From a robot's regular readings to the uneven states that trajcert gets from its topics."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from trajcert.spec.base import Array


class Topic(NamedTuple):
    """A publisher of the states in `columns`, at one in `every` readings."""

    columns: Sequence[int]
    every: int = 1
    jitter: float = 0.005
    """The most that a message is stamped after its reading, in seconds. Less than the time between messages."""
    dropped: float = 0.02
    """The share of messages that are lost."""


def merge(readings: Array, period: float, topics: Sequence[Topic], rng: np.random.Generator) -> tuple[Array, Array]:
    """The time of each message once every topic has been heard, and the latest value of each state at that time."""
    sent = []
    for topic in topics:
        ticks = np.arange(rng.integers(topic.every), len(readings), topic.every)
        ticks = ticks[rng.random(len(ticks)) >= topic.dropped]
        sent.append((ticks, ticks * period + rng.uniform(0, topic.jitter, len(ticks))))
    times = np.unique(np.concatenate([stamps for _, stamps in sent]))
    times = times[times >= max(stamps[0] for _, stamps in sent)]
    states = np.empty((len(times), readings.shape[1]))
    for topic, (ticks, stamps) in zip(topics, sent, strict=True):
        latest = ticks[np.searchsorted(stamps, times, side="right") - 1]
        states[:, topic.columns] = readings[np.ix_(latest, topic.columns)]
    return times, states
