"""The stream's one rule: each message is judged, or counted with its cause, and an unsafe one is always judged."""

import math

import numpy as np
import pytest

from bag_helpers import STORE, ns, transform
from helpers import lane_spec
from trajcert.messages.reader import MessageReader, channels_of
from trajcert.messages.samples import Sample
from trajcert.messages.tf_tree import links_of
from trajcert.monitor.watchdog import Watchdog
from trajcert.spec.model import Spec
from trajcert.stream import merger as opening
from trajcert.stream.cutter import Cutter
from trajcert.stream.timeline import Timeline

UNSAFE = 100
"""Each sample has a value of its own, which is above this if it is unsafe."""


class Witness:
    def __init__(self):
        self.seen, self.times = set(), []

    def begin(self):
        self.times = []

    def state(self, t, values, stamp):
        self.seen.update(values)
        self.times += [] if t is None else [t]
        assert self.times[-2:] == sorted(self.times[-2:])

    def lose(self, t, reason):
        assert reason

    def end(self, t):
        pass


def spec_of(state):
    return lane_spec(
        property="safety",
        goal=None,
        state=state,
        domain={name: [-1000, 1000] for name in state},
        initial={"box": {name: [0, 50] for name in state}},
        unsafe={"union": [{"box": {name: [UNSAFE, 1000]}} for name in state]},
    )


def stamps_of(rng, resets):
    """One publisher's (receive time, stamp), in seconds, with all that goes wrong with them. None is a zero stamp."""
    t, stuck, zero = rng.choice([0, 0, 0, 2.0]), None, rng.random() < 0.1
    last = rng.choice([12, 12, 12, 6])
    while (t := t + rng.uniform(0.02, 0.2)) < last:
        stamp, chance = t - sum(back for at, back in resets if t >= at), rng.random()
        if chance < 0.02:
            t += rng.uniform(0.5, 2)  # It restarts, or its link is lost.
        elif chance < 0.04:
            stuck = stamp
        elif chance < 0.05:
            zero = not zero
        elif chance < 0.2:
            stuck = None
        odd = rng.choice([0, -0.3, -3, 3, -500, 500, np.nan], p=[0.86, 0.04, 0.02, 0.02, 0.02, 0.02, 0.02])
        if chance >= 0.02:
            yield t, None if zero or np.isnan(odd) else (stamp if stuck is None else stuck) + odd


def streams(rng, sources):
    resets = [(rng.uniform(0, 12), rng.choice([0.3, 5, 500])) for _ in range(rng.integers(3))]
    entries = [(t, source, stamp) for source in range(sources) for t, stamp in stamps_of(rng, resets)]
    for number, (t, source, stamp) in enumerate(sorted(entries, key=lambda entry: entry[0]), 1):
        yield t, source, stamp, number / 100 + UNSAFE * (rng.random() < 0.05)


def play(rng, timeline, live, events):
    """Run (seconds, action) in order, among starts, ends and the watchdog's ticks."""
    events = events + [(t, lambda t=t, act=act: act(timeline, ns(t))) for t, act in cuts(rng)]
    if live:
        watchdog = Watchdog(timeline, 0.05, lambda: False)
        events += [(t, lambda t=t: watchdog.tick(ns(t), t, False)) for t in np.arange(0, 13, 0.05).tolist()]
    for _, action in sorted(events, key=lambda event: event[0]):
        action()
        if live:
            timeline.drain()
    timeline.close()


def cuts(rng):
    return [(rng.uniform(0, 12), act) for act in (Timeline.start, Timeline.end) * 2]


@pytest.mark.parametrize("live", [False, True])
@pytest.mark.parametrize("sources", [1, 2, 3])
def test_topics(live, sources, monkeypatch):
    monkeypatch.setattr(opening, "MOST_WAITING", 60)
    spec, causes = spec_of({name: {"topic": name, "field": "data"} for name in "xyz"[:sources]}), set()
    for seed in range(60):
        rng, witness = np.random.default_rng([seed, sources]), Witness()
        cutter = Cutter(spec, witness, ["file", "initial_set", "trigger"][seed % 3])
        timeline, sent = Timeline(spec, channels_of(spec), cutter, live=live), list(streams(rng, sources))
        samples = [(t, i, Sample(0 if stamp is None else ns(stamp), ns(t), [value])) for t, i, stamp, value in sent]
        play(rng, timeline, live, [(t, lambda i=i, s=s, to=timeline: to.add(i, s)) for t, i, s in samples])
        for index, channel in enumerate(timeline.channels):
            unseen = {value for _, source, _, value in sent if source == index} - witness.seen
            counted = sum(n for (name, _), n in timeline.counts.dropped.items() if name == channel.name)
            stand_ins = (timeline.counts.jumps + 1) * (sources > 1)  # A first value is seen while others wait for it.
            assert len(unseen) <= counted <= len(unseen) + stand_ins, seed
            assert max(unseen, default=0) < UNSAFE, seed
            assert not counted or any(channel.name in note for note in timeline.counts.notes())
        causes |= {cause for _, cause in timeline.counts.dropped}
    assert len(causes) == (2 if sources > 1 else 1)


@pytest.mark.parametrize("live", [False, True])
def test_a_tf_chain_whose_links_are_lost_and_stall(live):

    spec = spec_of({"x": {"frame": "base", "in": "map", "field": "translation.x"}})
    for seed in range(40):
        rng, witness = np.random.default_rng(seed), Witness()
        timeline = Timeline(spec, channels := channels_of(spec), Cutter(spec, witness, "initial_set"), live=live)
        (receive,), sent, events = MessageReader(spec, channels, timeline).handlers["/tf"], set(), []
        for t, source, stamp, value in streams(rng, 2):
            message = transform(stamp, "odom", "base", value) if source else transform(stamp, "map", "odom", 0)
            data = bytes(STORE.serialize_cdr(message, message.__msgtype__, little_endian=bool(seed % 2)))
            assert links_of(data) == links_of(message)
            sent |= {value} if source else set()
            events.append((t, lambda t=t, data=data, receive=receive: receive(data, ns(t))))
        play(rng, timeline, live, events)
        unseen = sent - witness.seen
        assert len(unseen) == timeline.counts.dropped.total() and max(unseen, default=0) < UNSAFE, seed
        assert not any(map(math.isnan, witness.seen))


class Pairs(Witness):
    def state(self, t, values, stamp):
        self.seen.add(tuple(values))


@pytest.mark.parametrize("live", [False, True])
@pytest.mark.parametrize("publishers", [1, 2])
def test_joints_that_are_unsafe_only_together(live, publishers):
    state = {name: {"topic": "joints", "field": f"position[{name}]"} for name in "xy"}
    spec = spec_of(state).model_dump(by_alias=True) | {"unsafe": {"box": {name: [UNSAFE, 1000] for name in "xy"}}}
    spec = Spec.model_validate(spec)
    for seed in range(60):
        rng, witness = np.random.default_rng([seed, publishers]), Pairs()
        timeline = Timeline(spec, channels_of(spec), Cutter(spec, witness, "initial_set"), live=live)
        sent = [(t, Sample(0 if s is None else ns(s), ns(t), [v])) for t, _, s, v in streams(rng, publishers)]
        play(rng, timeline, live, [(t, lambda s=s, to=timeline: (to.add(0, s), to.add(1, s))) for t, s in sent])
        assert {(*s.values, *s.values) for _, s in sent if s.values[0] > UNSAFE} <= witness.seen, seed
