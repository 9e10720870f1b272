"""The manual's specs, commands and Python run as they are printed, and its links lead somewhere."""

import re
import shlex

import numpy as np
import pytest
import typer
import yaml

import trajcert
from bag_helpers import driven, write_bag
from helpers import ROOT, answer, command
from logbook_helpers import Shift, write_lines
from logbook_helpers import line as run_line
from trajcert.cli.app import app
from trajcert.demo import policy
from trajcert.demo.basic.robot import Robot, simulate
from trajcert.files import config_file
from trajcert.spec.model import Spec
from trajcert.spec.soundness import check_sets

# The walk-through comes first: the other pages use the files that it makes.
PAGES = [*sorted((ROOT / "docs").glob("*.md"), key=lambda page: page.name != "your-robot.md"), ROOT / "README.md"]
POLICY = ["demo", "--robot", "policy"]


def blocks(page):
    return re.findall(r"(?ms)^```(\w+)\n(.*?)^```$", page.read_text())


def without_figures(text):
    return re.sub(r" +", " ", re.sub(r"\d+([.,]\d+)*", "0", text))


def write_screws(path, count, rng, jam=0.0):
    """Made-up tightenings, in the shape of the guide's table. `jam` is torque that sets in halfway."""
    t, rows = np.arange(0, 0.8, 0.02), []
    for number in range(count):
        angle = rng.normal(2000, 30) * t
        torque = 1.4 * (t / 0.8) ** 4 + rng.normal(0, 0.01, len(t)) + jam * (t > 0.4)
        rows += zip([number] * len(t), t, angle, torque, strict=True)
    np.savetxt(path, rows, "%g", ",", header="episode,t,angle,torque", comments="")


def write_policies(folder, count):
    """The demo's policy, and one that carries its load a quarter higher."""
    rng = np.random.default_rng(0)
    for name, more in (("policy_a", 0), ("policy_b", 0.25)):
        runs = policy.rollouts(count, rng)
        for run in runs:
            for values in (run.states, run.actions):
                values[:, 2] += more * (values[:, 2] - 0.022) * (run.actions[:, -1] < 0.01)
        policy.write_data_set(folder / name, runs)


def log_a_false_alert(folder):
    """One of the runs of `new_bags` with a glitch, as the monitor logs it."""
    certificate = trajcert.load_certificate(folder / "dock.json")
    states = trajcert.read_episodes(certificate.spec, folder / "new_bags")[0].states.copy()
    states[40, 0] -= 0.5
    with Shift(certificate, folder / "false_alerts") as shift:
        shift.run(states)


def test_the_examples_run_in_order(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("nav2_map.yaml", "nav2_map.pgm"):
        (tmp_path / name).write_bytes(config_file(name).read_bytes())
    demo, rng, ran = trajcert.load_spec(config_file("demo_spec.yaml")), np.random.default_rng(0), {}
    for folder, count in (("trial_bags", 3), ("bags", 20), ("new_bags", 3)):
        for number in range(count):
            write_bag(tmp_path / folder / f"run{number}", driven(simulate(demo, Robot(rng))))
    write_screws("passed.csv", 30, rng)
    write_screws("rejected.csv", 8, rng, jam=0.3)
    for night in ("baseline", "tonight"):
        (tmp_path / night).mkdir()
        write_screws(f"{night}/runs.csv", 15, rng)
    write_policies(tmp_path, 20)
    write_lines(tmp_path / "fleet" / "first", [run_line(1)])
    for language, text in (block for page in PAGES for block in blocks(page)):
        if language == "yaml":
            spec = tmp_path / re.match(r"# (\S+\.yaml)\n", text)[1]
            spec.write_text(text)
            assert check_sets(trajcert.load_spec(spec)) == []
        elif language == "python":
            exec(text, {})
        for line in text.splitlines() if language == "sh" else ():
            program, *words = shlex.split(line, comments=True) or [""]
            if program != "trajcert" or tuple(words) in ran:
                continue
            if "false_alerts/" in words:
                log_a_false_alert(tmp_path)
            if words[:3] == POLICY or words[0] not in ("demo", "node"):
                result = command(*words, *["--runs", "30"] * (words[:3] == POLICY))
                assert result.exit_code == 0 or (words[0] in ("verify", "compare") and result.exit_code == 1), (
                    result.output
                )
                ran[tuple(words)] = result.output
    assert {words[0] for words in ran} == set(typer.main.get_command(app).commands) - {"node"}
    assert "With 99.9% confidence" in (tmp_path / "dock.html").read_text()
    assert re.search(r"(?m)^1\. .*_z`", ran["compare", "policy_a/", "policy_b/"])
    jammed = answer("verify", "screws.json", "rejected.csv", status=1)["runs"]
    assert sum((run["signal"], run["alert_time"]) == ("torque", 0.42) for run in jammed) > len(jammed) / 2
    # Fewer runs were learned from here, so only the wording and the new runs' labels are as shown.
    printed, judged = without_figures("".join(ran.values())), ran["verify", "policy.json", "policy/new_rollouts"]
    shown = "".join(text for page in (PAGES[0], PAGES[-1]) for language, text in blocks(page) if language == "text")
    rows = re.findall(r"(?m)^(\d+) +fresh .*(labelled a failure, \S+ s in)", shown)
    assert rows
    assert [row for row in rows if not re.search(rf"(?m)^{row[0]} .*{row[1]}", judged)] == []
    lines = [line for line in shown.splitlines() if " fresh " not in line]
    assert [line for line in lines if without_figures(line) not in printed] == []


def test_every_key_and_option_is_in_the_manual():
    spec_page, commands_page = ((ROOT / "docs" / name).read_text() for name in ("spec.md", "commands.md"))
    assert [key for key in Spec.model_json_schema()["properties"] if f"`{key}`" not in spec_page] == []
    verbs = typer.main.get_command(app).commands.values()
    options = {name for verb in verbs for option in verb.params for name in option.opts if name.startswith("--")}
    assert [option for option in options if option not in commands_page] == []
    example = next(text for language, text in blocks(ROOT / "docs" / "spec.md") if language == "yaml")
    assert len(yaml.safe_load(example)) > 10


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!https?:)([^)]+)\)", page.read_text()):
        name, _, anchor = target.partition("#")
        other = page.parent / name if name else page
        assert other.exists(), target
        headings = re.findall(r"(?m)^#+ (.*)", other.read_text()) if anchor else []
        assert not anchor or anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings], target
