"""How long a message has waited, where the middleware gives only the time at which it was sent. Times are in ms."""

import pytest

from trajcert.monitor.lag import Backlog

MS, EPOCH = 10**6, 1_700_000_000_000
SKEWS = [0, 15, -15, 300, -300, 3_600_000, -3_600_000]


def take(backlog, sent, now, emptied=None, step=0):
    """The place and the wait. `step` is how far the system's clock has been set forward."""
    if emptied is not None:
        backlog.emptied = emptied * MS
    place, waited = backlog.place((EPOCH + sent) * MS, (EPOCH + now + step) * MS, now * MS)
    return place / MS - EPOCH, waited / MS


def settled(skew):
    backlog = Backlog(-1010 * MS)
    for t in range(-1000, 1001, 100):
        assert take(backlog, t + skew, t + 1, emptied=t - 10)[1] <= 11
    return backlog


@pytest.mark.parametrize("skew", SKEWS)
def test_a_queue_that_grows_is_seen_on_any_clock(skew):
    backlog = settled(skew)
    for t in range(1010, 3000, 10):
        assert take(backlog, t + skew, 2 * t - 1000) == pytest.approx((t, t - 1000), abs=20)


@pytest.mark.parametrize("skew", SKEWS)
def test_a_queue_that_is_short_but_never_empty_is_no_wait(skew):
    backlog = settled(skew)
    assert max(take(backlog, t + skew, t + 30)[1] for t in range(1010, 9000, 10)) <= 50


@pytest.mark.parametrize("skew", [3_600_000, -3_600_000, -EPOCH])
def test_a_first_message_from_another_clock_has_waited_as_long_as_it_can_have(skew):
    assert take(Backlog(0), 500 + skew, 2000)[1] == 2000


def test_two_publishers_on_different_clocks_hide_no_wait_and_make_none_up():
    backlog = Backlog(0)
    assert max(take(backlog, t + (t % 20) * 50, t + 1, emptied=t - 5)[1] for t in range(10, 1001, 10)) <= 6
    waits = [take(backlog, t + (t % 20) * 50, 3000)[1] for t in (1010, 1020)]
    assert max(waits) >= 1980


def test_a_step_of_our_clock_is_no_wait():
    assert take(settled(0), 1100, 1101, emptied=1090, step=60_000)[1] <= 11


def test_messages_that_were_slow_on_their_way_keep_their_place():
    backlog = settled(0)
    assert [take(backlog, t, t + 301, emptied=t + 300) for t in (1100, 1200, 1300)] == [(1100, 1), (1200, 1), (1300, 1)]
    assert take(backlog, 1700, 3000) == (1700, 1300)


def test_a_stored_message_is_not_taken_for_another_clock():
    backlog = Backlog(0)
    take(backlog, -500, 5)
    assert take(backlog, 1200, 3000, emptied=1000) == (1200, 1800)
