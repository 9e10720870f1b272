"""The spec's file: however it was saved, and what can be wrong with it."""

import numpy as np
import pytest

from helpers import lane_spec
from trajcert import InputError, load_spec
from trajcert.spec.regions import Inequality
from trajcert.spec.soundness import check_sets

CLEAN = """\
property: safety
horizon: 10
confidence: 0.999
state: [x, y]
domain: {x: [-1, 1], y: [-1, 1]}
initial: {ball: {center: {x: 0}, radius: 0.001}}
unsafe:
  box: {x: [0.5, .inf]}
"""


def load(folder, content):
    (folder / "spec.yaml").write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_spec(folder / "spec.yaml")


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace("\n", "\r\n").encode("utf-16"),
        ("# caf\xe9\n" + CLEAN).encode("cp1252"),
        CLEAN.replace("0.001", "1e-3").replace("10", '"010"'),
        "---\n" + CLEAN.replace(": ", ":\t") + "goal:\n...\n",
        CLEAN.replace("[-1, 1], y: [-1, 1]", "&unit [-1, 1], y: *unit"),
    ],
)
def test_however_it_was_saved_it_reads_the_same(tmp_path, content):
    assert load(tmp_path, content) == load(tmp_path, CLEAN)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("horizon", "horizn", "spec.yaml:2: horizn: .*known key.*`horizon`"),
        ("safety", "safty", "spec.yaml:1: property: .* Did you mean `safety`"),
        ("radius", "radios", "spec.yaml:6: initial.ball.radios: .* Did you mean `radius`"),
        ("{x: [0.5", "{xx: [0.5", "spec.yaml:8: unsafe.box.xx: .*not a state.*`x`"),
        ("0.999", "99.9", "confidence: .*less than 1"),
        ("0.999", "0,999", "not a number"),
        ("10", "10\nhorizon: 20", "`horizon` is given twice"),
        ("  box", "\tbox", "spec.yaml:8: .*a tab"),
        ("safety", "reach", "goal: is missing"),
        ("10", "10\nconditions: stepwise", "period: is missing"),
        ("[0.5, .inf]", "[0.5, 0.4]", "is empty"),
        ("box: {x: [0.5, .inf]}", "inequality: __import__('os') > x", "not a known function"),
        ("box: {x: [0.5, .inf]}", "outside: " + "{outside: " * 5000 + "}" * 5000, "limit of 40 levels"),
        ("[x, y]", str([f"s{i}" for i in range(300)]), "passes the limit of 256"),
        ("horizon", "#" * 1_000_000 + "\nhorizon", "larger than the limit"),
        (
            "10",
            "10\na: &a [1,1,1,1]\n"
            + "".join(f"a{'a' * i}: &a{'a' * i} [{f'*{chr(97) * i},' * 9}]\n" for i in range(1, 12)),
            "100,000 values",
        ),
    ],
    ids=lambda text: text[:20],
)
def test_an_error_names_its_place_and_the_remedy(tmp_path, old, new, words):
    with pytest.raises(InputError, match=words):
        load(tmp_path, CLEAN.replace(old, new, 1))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (
            {"unsafe": {"ball": {"center": {"x": 0.5, "y": 0}, "radius": 0.31}}},
            "initial: .*overlaps.*unsafe",
        ),
        ({"unsafe": {"box": {"x": [4.4, 5]}}}, "goal: .*overlaps.*unsafe"),
        ({"goal": {"box": {"x": [7, 8]}}}, "goal: .*outside the domain"),
        ({"unsafe": {"inequality": "x^2 < -1"}}, "unsafe: .*empty"),
        ({"goal": {"box": {"x": [-1, 1]}}}, "overlaps the goal everywhere"),
    ],
)
def test_sets_that_cannot_serve_are_caught_before_learning(changes, words):
    with pytest.raises(InputError, match=words):
        check_sets(lane_spec(**changes))


@pytest.mark.parametrize(
    ("text", "holds"),
    [
        ("x + y^2 <= 0", [1, 0, 1]),
        ("-1 < x < y", [0, 1, 0]),
        ("-x^2 >= -1", [1, 1, 0]),
        ("max(x, y, 0) > abs(x)", [0, 1, 0]),
    ],
)
def test_inequalities_are_arithmetic(text, holds):
    assert (Inequality(text, "xy")(np.array([[-1, 0, -4], [1, 0.5, -2]])) <= 0).tolist() == holds


def test_a_name_in_an_unknown_code_page_is_refused_and_not_garbled(tmp_path):
    assert load(tmp_path, (CLEAN + "name: caf\xe9\n").encode("cp1252")).name == "caf\xe9"
    with pytest.raises(InputError, match=r"spec.yaml:9: .*Save it as UTF-8"):
        load(tmp_path, (CLEAN + "name: \u0434\u043e\u043a\n").encode("cp1251"))
