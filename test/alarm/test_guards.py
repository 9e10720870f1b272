"""The levels of V hold everywhere, for any sets and any weights."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from helpers import certificate_of, flat_network, lane_spec, random_network
from trajcert.monitor.monitor import read_state

# Quarters are exact in binary, so a grid of them holds points exactly on faces, corners and circles.
quarter = st.integers(-12, 12).map(lambda i: i / 4)
interval = st.tuples(quarter, quarter).map(sorted)
triangle = st.lists(st.tuples(quarter, quarter), min_size=3, max_size=3).filter(
    lambda p: (p[1][0] - p[0][0]) * (p[2][1] - p[0][1]) != (p[2][0] - p[0][0]) * (p[1][1] - p[0][1])
)
sets = st.recursive(
    st.one_of(
        st.dictionaries(st.sampled_from("xy"), interval, min_size=1).map(lambda box: {"box": box}),
        st.tuples(quarter, quarter, st.sampled_from([0.5, 1.25, 2.5])).map(
            lambda b: {"ball": {"center": {"x": b[0], "y": b[1]}, "radius": b[2]}}
        ),
        triangle.map(lambda points: {"polygon": {"axes": ["x", "y"], "points": points}}),
        st.tuples(st.sampled_from(["<=", "<", ">", ">="]), quarter).map(
            lambda c: {"inequality": f"x + y^2 {c[0]} {c[1]}"}
        ),
    ),
    lambda inner: st.one_of(
        inner.map(lambda one: {"outside": one}),
        st.tuples(st.sampled_from(["union", "intersection"]), st.lists(inner, min_size=1, max_size=3)).map(
            lambda pair: {pair[0]: pair[1]}
        ),
    ),
    max_leaves=4,
)
GRID = np.stack(np.meshgrid(*[np.arange(-14, 15) / 4] * 2), axis=-1).reshape(-1, 2)
POINTS = np.concatenate([GRID, GRID + 1e-9, GRID - 1e-9, np.random.default_rng(0).uniform(-4, 4, (500, 2))])


def member(spec, x, y):
    """Membership by the definitions, without distances."""
    ((kind, body),) = spec.items()
    if kind == "box":
        return np.all(
            [(low <= {"x": x, "y": y}[n]) & ({"x": x, "y": y}[n] <= high) for n, (low, high) in body.items()], 0
        )
    if kind == "ball":
        return np.sqrt((x - body["center"]["x"]) ** 2 + (y - body["center"]["y"]) ** 2) <= body["radius"]
    if kind == "polygon":
        edges = zip(body["points"], np.roll(body["points"], 1, axis=0), strict=True)
        sides = np.array([(b[0] - a[0]) * (y - a[1]) - (b[1] - a[1]) * (x - a[0]) for a, b in edges])
        return (sides >= -1e-14).all(axis=0) | (sides <= 1e-14).all(axis=0)
    if kind == "inequality":
        sign, bound = body.split()[-2:]
        return {"<=": np.less_equal, "<": np.less, ">": np.greater, ">=": np.greater_equal}[sign](
            x + y**2, float(bound)
        )
    if kind == "outside":
        return ~member(body, x, y)
    return (np.any if kind == "union" else np.all)([member(one, x, y) for one in body], axis=0)


@settings(max_examples=150)
@given(sets, sets, sets, st.sampled_from(["safety", "reach", "reach_while_avoid"]), st.integers(0, 999))
def test_the_levels_hold_at_random_and_boundary_points(initial, goal, unsafe, kind, seed):
    domain = {"x": [-3, 3], "y": [-3, 3]}
    spec = lane_spec(property=kind, initial=initial, goal=goal, unsafe=unsafe, domain=domain)
    certificate = certificate_of(spec, random_network(spec, seed, size=10))
    values = certificate.value(POINTS)
    in_initial, in_goal, in_unsafe, in_domain = (member(s, *POINTS.T) for s in (initial, goal, unsafe, {"box": domain}))
    assert (spec.geometry.initial.contains(POINTS) == in_initial).all()
    if spec.avoids:
        assert (values[in_unsafe] >= 1).all()
        in_initial = in_initial & ~in_unsafe
    if spec.reaches:
        assert (values[~in_goal] > -1).all()
        assert (values[~in_domain] > 0).all()
        in_initial = in_initial & in_domain
    assert (values[in_initial] <= 0).all()
    one_by_one = [read_state(certificate, point)[0] for point in POINTS[::41].tolist()]
    assert one_by_one == pytest.approx(values[::41], rel=1e-12, abs=1e-12)


def test_v_keeps_falling_inside_the_goal_and_is_the_network_away_from_the_sets():
    spec = lane_spec()
    assert certificate_of(spec, flat_network(spec, -3)).value([[4, 0], [3, 0]]) == pytest.approx(
        [-3, -1 + 1e-6], abs=1e-12
    )
    assert certificate_of(spec, flat_network(spec, 0.3)).value([[1, 0], [0, 0]]).tolist() == [0.3, 0]


def test_where_an_inequality_is_undefined_the_state_is_unsafe_and_not_in_the_goal():
    undefined = {"inequality": "sqrt(x) >= 2"}
    for wrap in (lambda s: s, lambda s: {"outside": s}):
        sets = lane_spec(unsafe=wrap(undefined), goal=wrap(undefined)).geometry
        assert sets.unsafe.contains(np.array([-0.5, 0.0])) and not sets.goal.contains(np.array([-0.5, 0.0]))


def test_value_keeps_the_shape_and_is_nan_for_a_bad_state(lane):
    values = lane[0].value(np.array([[[0, 0], [np.inf, 0], [0, np.nan]]]))
    assert values.shape == (1, 3) and np.isnan(values).tolist() == [[False, True, True]]
