"""Whatever comes in gets an answer or our own error, never a traceback."""

import json
from contextlib import suppress
from functools import reduce

import numpy as np
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

import trajcert
from bag_helpers import driven, odometry, write_bag
from helpers import LANE, lane_run, lane_spec
from trajcert import InputError
from trajcert.certificate.file import parse_certificate
from trajcert.messages.fields import compile_number, numeric_fields
from trajcert.spec.regions import Inequality
from trajcert.spec.soundness import check_sets


def made_of(*pieces, most=30):
    return st.lists(st.sampled_from(pieces), max_size=most).map("".join)


JUNK = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=4),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["x", "box", "map", "file"]), inner),
    max_leaves=4,
)


def spoil(data, content):
    """Replace one value, at any depth."""
    key = data.draw(st.sampled_from(list(content) if isinstance(content, dict) else range(len(content))))
    if isinstance(content[key], dict | list) and content[key] and data.draw(st.integers(0, 3)):
        spoil(data, content[key])
    else:
        content[key] = data.draw(JUNK)
    return content


CELLS = (
    "0",
    "1",
    "0.5",
    "-",
    "1e400",
    "nan",
    ",",
    ",",
    ";",
    "\n",
    "\n",
    '"',
    " ",
    "#",
    "x",
    ":",
    "12:00:",
    "2025-01-",
    "9" * 19,
    "\u0663",
)


@settings(max_examples=400)
@given(st.sampled_from(["", "t,x,y\n", "t,x,y\n0,0,0\n", "episode;t;x;y\n", "# t x y\n"]), made_of(*CELLS))
def test_tables(tmp_path, head, body):
    (tmp_path / "run.csv").write_text(head + body)
    with suppress(InputError):
        for run in trajcert.read_episodes(lane_spec(), tmp_path / "run.csv"):
            assert run.states.shape == (len(run.times), 2) and (np.diff(run.times) >= 0).all()


MESSAGE = odometry(1.0, 2.0, 3.0, 4.0)


@settings(max_examples=300)
@given(
    made_of(
        "pose",
        "pose.",
        "twist.",
        "position",
        "covariance",
        "header.",
        "frame_id",
        ".x",
        "[0]",
        "[99]",
        "[a]",
        "[",
        "__class__",
        most=5,
    )
    | st.sampled_from(list(numeric_fields(MESSAGE))),
    st.sampled_from([None, "yaw"]),
)
def test_field_paths(path, angle):
    try:
        value = compile_number(path, angle, MESSAGE)(MESSAGE)
    except InputError:
        assert angle or path not in numeric_fields(MESSAGE)
    else:
        assert "[" in path or value == reduce(getattr, path.split("."), MESSAGE)


@settings(max_examples=300)
@given(
    made_of(
        "x",
        "y",
        "2",
        "1e999",
        "9" * 400,
        "+",
        "-",
        "/",
        "^",
        "(",
        ")",
        "<=",
        ">",
        "sqrt(",
        "min(",
        ",",
        "'",
        ".",
        "\0",
        most=9,
    )
)
def test_inequalities(text):
    with suppress(InputError):
        assert Inequality(text + " <= x", "xy")(np.ones((2, 3))).shape == (3,)


TERMS = st.recursive(
    st.sampled_from(["x", "y", "2.0", "0.5"]),
    lambda term: (
        st.builds("({} {} {})".format, term, st.sampled_from("+-*"), term) | st.builds("abs(-{})".format, term)
    ),
    max_leaves=6,
)


@given(TERMS, st.sampled_from(["<", "<=", ">", ">="]), st.integers(-3, 3), st.integers(-3, 3))
def test_inequalities_agree_with_python(term, sign, x, y):
    text = f"{term} {sign} x"
    assert (Inequality(text, "xy")([float(x), float(y)]) <= 0) == eval(text, {"x": x, "y": y})


@settings(max_examples=200)
@given(st.data())
def test_specs(tmp_path, data):
    (tmp_path / "spec.yaml").write_text(yaml.safe_dump(spoil(data, json.loads(json.dumps(LANE)))))
    with suppress(InputError):
        assert isinstance(check_sets(trajcert.load_spec(tmp_path / "spec.yaml")), list)


@settings(max_examples=200)
@given(st.data())
def test_a_spoilt_certificate_is_refused_or_is_the_same(lane, data):
    text = json.dumps(spoil(data, json.loads(lane[0].to_json())))
    with suppress(InputError):
        assert parse_certificate(text[: data.draw(st.none() | st.integers(0, len(text)))], "file") == lane[0]


@pytest.mark.parametrize("storage", ["mcap", "sqlite3"])
def test_damaged_bags(tmp_path, storage):
    file = next(write_bag(tmp_path / "bag", driven(lane_run(seconds=0.2)), storage).glob("bag*"))
    whole, rng, refused = file.read_bytes(), np.random.default_rng(0), 0
    for _ in range(60):
        at = rng.integers(len(whole))
        file.write_bytes(whole[:at] + (rng.bytes(9) + whole[at + 9 :]) * rng.integers(2).item())
        try:
            assert trajcert.read_episodes(lane_spec(), file)
        except InputError as error:
            assert file.name in str(error)
            refused += 1
    assert refused
