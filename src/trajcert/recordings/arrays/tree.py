"""The arrays of a file as a tree, and which of its branches are runs."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Mapping
from itertools import islice
from math import prod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from trajcert.recordings.formats.base import DamageError

TIME = re.compile(r"(.*/)?(t|times?|time_?stamps?)", re.I)
_WORD = r"(episode|ep|run|trial|attempt|cycle|rollout|demo(nstration)?|repetition|rep|traj(ector(y|ie))?|experiment)"
_RUN = re.compile(rf"(?:(?P<signal>.*)[\W_])?(?P<run>{_WORD}[\W_]*\d[\d\W_]*)", re.I)
_RUNS = re.compile(rf"(.*[\W_])?{_WORD}s", re.I)
_DEEPEST, _MOST, _NOTES = 16, 100_000, 5
BARE = "values"
"""The name of an array that has none within its run."""


class Stored(NamedTuple):
    """An array that has not been read yet."""

    shape: tuple[int, ...]
    load: Callable[[], NDArray[Any]]


class Unread(NamedTuple):
    """Something that may hold data, but cannot be read."""

    cause: str


Node = Stored | Unread | Mapping[str, "Node"]
Steps = tuple[str, ...]
Run = dict[str, Node]
"""The parts of a run, each with the start of its arrays' names."""


def stored(shape: tuple[int, ...], dtype: np.dtype[Any], load: Callable[[], NDArray[Any]]) -> Node:
    """An array, or for one of records, an array for each field."""
    if dtype.names:
        return {
            name: stored(shape + dtype[name].shape, dtype[name].base, lambda name=name: load()[name])  # type: ignore[misc]
            for name in dtype.names
        }
    if dtype.kind in "biufMm" or (dtype.kind in "SU" and dtype.itemsize <= 1024):
        return Stored(shape, load)
    return Unread("holds no plain numbers") if prod(shape) > 1 else {}


def natural(name: str) -> list[str | int]:
    """A sort key that puts `demo_2` before `demo_10`."""
    return [int(piece) if at % 2 else piece for at, piece in enumerate(re.split(r"([0-9]{1,30})", name))]


def leaves(node: Node, steps: Steps = ()) -> dict[Steps, Stored | Unread]:
    """All the arrays in a branch."""

    def walk(node: Node, steps: Steps) -> Iterator[tuple[Steps, Node]]:
        _check_depth(steps)
        yield steps, node
        if isinstance(node, Mapping):
            for name in node:
                yield from walk(node[name], (*steps, name))

    found = list(islice(walk(node, steps), _MOST))
    if len(found) == _MOST:
        raise DamageError(f"it has over {_MOST:,} arrays in one run")
    return {path: leaf for path, leaf in found if not isinstance(leaf, Mapping)}


def _check_depth(steps: Steps) -> None:
    if len(steps) > _DEEPEST:
        raise DamageError(f"`{'/'.join(steps)}` is nested too deeply, or contains itself")


def is_series(node: Node) -> bool:
    """Whether it is an array of several values."""
    return isinstance(node, Stored) and prod(node.shape) > 1


class Layout(NamedTuple):
    """What `find_runs` found."""

    runs: dict[str, Run]
    """Empty if no branch is a run."""
    outside: dict[Steps, Stored | Unread]
    notes: list[str]
    as_asked: bool = False
    """Whether `table.episode` chose them."""


def find_runs(root: Node, asked: str | None) -> Layout:
    """The branches that are runs. `asked` may be the path of the group that holds them.

    They are named like `demo_3`, lie in a group named like `episodes`, or are numbered with no signal of their length
    beside them. Others, such as `arm_0` and `arm_1`, may be parts of one run, which as runs would shrink the risk.
    """
    holders: dict[Steps, dict[str, Node]] = {}
    outside: dict[Steps, Stored | Unread] = {}
    doubtful: list[Steps] = []
    notes: list[str] = []

    def search(node: Node, steps: Steps) -> None:
        _check_depth(steps)
        if not isinstance(node, Mapping):
            outside[steps] = node
            return
        members = {name: node[name] for name in sorted(node, key=natural)}
        own = [name for name in members if _RUN.fullmatch(name)]
        is_plain = own and not _is_asked(steps, asked)  # Then no group need be looked into.
        groups = [] if is_plain else [name for name, one in members.items() if isinstance(one, Mapping) and one]
        if _is_asked(steps, asked):
            own = groups + [name for name in members if isinstance(members[name], Unread)] if groups else list(members)
        elif not own and members and all(name.isdigit() for name in members):
            own = list(members)
            doubtful.extend([] if steps and _RUNS.fullmatch(steps[-1]) else [steps])
        elif not own and steps and _RUNS.fullmatch(steps[-1]) and not any(map(is_series, members.values())):
            own = [name for name in members if not isinstance(members[name], Stored)] if _alike(members, groups) else []
        elif not own and _alike(members, groups) and len(groups) > 2 and not any(map(is_series, members.values())):
            notes.append(_setting(steps))
        if own and _holds_runs(members[own[0]]):
            own = []
        if any(isinstance(members[name], Unread) or _has_rows(members[name]) for name in own):
            for name in own:
                match, member = _RUN.fullmatch(name), members.pop(name)
                if match and match["signal"] and isinstance(member, Stored):  # `pos_run1` beside `vel_run1`.
                    holders.setdefault((*steps, match["signal"]), {})[match["run"]] = member
                else:
                    holders.setdefault(steps, {})[name] = member
        for name, member in members.items():
            search(member, (*steps, name))

    search(root, ())
    if chosen := next((own for steps, own in holders.items() if _is_asked(steps, asked)), None):
        for steps in [steps for steps, own in holders.items() if own.keys() != chosen.keys()]:
            outside |= leaves(holders.pop(steps), steps)
    beside = {size for leaf in outside.values() if isinstance(leaf, Stored) for size in leaf.shape if size > 1}
    for steps in [] if chosen else list(filter(holders.__contains__, doubtful)):
        first = leaves(next(iter(holders[steps].values())))
        rows = max((size for leaf in first.values() if isinstance(leaf, Stored) for size in leaf.shape), default=0)
        if beside & {rows - 1, rows, rows + 1} and not any(TIME.fullmatch("/".join(path)) for path in first):
            outside |= leaves(holders.pop(steps), steps)
            notes.append(_setting(steps))
        else:
            path = "/".join(steps) or "/"
            notes.insert(0, f"each of the {len(holders[steps]):,} numbered parts of `{path}` is read as a run")
    return Layout(_joined(holders), outside, notes[:_NOTES], bool(chosen))


def _is_asked(steps: Steps, asked: str | None) -> bool:
    return asked is not None and asked.strip("/") == "/".join(steps)


def _setting(steps: Steps) -> str:
    path = "/".join(steps) or "/"
    return f"the parts of `{path}` are not read as runs. If each is one, set `table.episode: {path}`"


def _has_rows(node: Node) -> bool:
    return any(map(is_series, leaves(node).values()))


def _alike(members: dict[str, Node], groups: list[str]) -> bool:
    return len(groups) > 1 and leaves(members[groups[0]]).keys() == leaves(members[groups[1]]).keys()


def _holds_runs(node: Node) -> bool:
    """Whether all its signals lie in runs of their own, as in `experiment_1/trial_1`."""
    paths = [path for path, leaf in leaves(node).items() if is_series(leaf)]
    return bool(paths) and all(
        any(map(_RUN.fullmatch, path)) or (len(path) > 1 and path[0].isdigit()) for path in paths
    )


def _joined(holders: dict[Steps, dict[str, Node]]) -> dict[str, Run]:
    """Groups such as `train` and `test` hold different runs. Those such as `pos` and `vel` hold parts of the same."""
    sets: list[dict[Steps, dict[str, Node]]] = []
    for steps, members in holders.items():
        for own in sets:
            if all(_go_together(members, others) for others in own.values()):
                own[steps] = members
                break
        else:
            sets.append({steps: members})
    runs: dict[str, Run] = {}
    for own in sets:
        steps, members = next(iter(own.items()))
        for name, member in members.items():
            bare = steps[-1] if steps and len(sets) == 1 else BARE
            parts = {"/".join(path): others[name] for path, others in own.items()}
            alone = {bare if isinstance(member, Stored) else "": member}
            runs["/".join((*steps, name)) if len(sets) > 1 else name] = parts if len(own) > 1 else alone
    return runs


def _go_together(one: dict[str, Node], other: dict[str, Node]) -> bool:
    """Whether two groups have the same runs, and no array of the same name in them."""
    if one.keys() != other.keys():
        return False
    name = next(iter(one))
    return not leaves(one[name]).keys() & leaves(other[name]).keys() - {()}


def arrays_of(run: Run, only: Mapping[str, tuple[str, Steps]] | None = None) -> dict[str, Stored | Unread]:
    """A run's arrays by name: all, or `only` those at some of the `places` that another run has."""
    if only is None:
        return {_name(start, path): leaf for start, part in run.items() for path, leaf in leaves(part).items()}
    found = {}
    for name, (start, path) in only.items():
        node = run.get(start, {})
        for step in path:
            node = node.get(step, {}) if isinstance(node, Mapping) else node if isinstance(node, Unread) else {}
        if not isinstance(node, Mapping):
            found[name] = node
    return found


def places(run: Run) -> dict[str, tuple[str, Steps]]:
    """Where each array of a run is."""
    return {_name(start, path): (start, path) for start, part in run.items() for path in leaves(part)}


def _name(start: str, path: Steps) -> str:
    return "/".join(filter(None, (start, *path))) or BARE
