"""The report, its warnings, and the page in a real browser."""

import os
import re
import shutil
import subprocess

import numpy as np
import pytest

import trajcert
from helpers import answer, certificate_of, command, flat_network, lane_run, lane_runs, lane_spec, write_certificate
from phrases import mentions
from robots.paper import SYSTEMS
from trajcert import Episode
from trajcert.assess.claim import claim
from trajcert.assess.verification import verify
from trajcert.recordings.tables.writer import to_csv
from trajcert.report.page import render
from trajcert.runs.episode import Reading

MARKUP = "<img src=x onerror=alert(1)><b>{{ 7*7 }} $\\frac{"


def report_on(certificate, runs, folder):
    certificate.save(folder / "c.json")
    data = [folder / "runs.csv"] if runs else []
    (folder / "runs.csv").write_text(to_csv(certificate.spec, runs))
    said = answer("report", folder / "c.json", *data, "-o", folder / "report.html")
    return said, (folder / "report.html").read_text()


def page_on(certificate, runs):
    return render(certificate, verify(certificate, runs), Reading())


def test_the_report_has_the_claim_the_bounds_and_the_failed_runs(lane, tmp_path):
    certificate, runs = lane
    crash = lane_run(swerve=1.2, name="crash")
    said, page = report_on(certificate, [*runs, crash], tmp_path)
    status = trajcert.Monitor(certificate).judge(crash)
    assert (said["runs"], said["failed"]) == (61, 1)
    page = re.sub("</?code>", "`", page)
    assert page.index(claim(certificate)) < page.index(status.reason) < page.index("<img") < page.index("Direct bound")
    assert "the figure to quote" in page and mentions(page, f"0 of {certificate.episodes}", "broke", "property")
    assert mentions(page, "1 run", "never saw")
    assert re.search(rf"crash.*violation.*{status.violation_time:.3f} s.*{status.reason}", page, re.S)
    assert page.count("data:image/png") == 4 and not re.search(r"https?:|<script", page)


def test_verify_counts_the_causes_and_shows_no_alert_for_an_unwarned_violation(tmp_path):
    write_certificate(tmp_path, "c.json")
    (tmp_path / "runs.csv").write_text(to_csv(lane_spec(), [lane_run(swerve=1.2, name="crash")]))
    said = command("verify", tmp_path / "c.json", tmp_path / "runs.csv").stdout
    (run,) = answer("verify", tmp_path / "c.json", tmp_path / "runs.csv", status=1)["runs"]
    assert run["alert_time"] == run["violation_time"] is not None
    assert re.search(r"violation +[\d.]+ s +entered", said)
    assert mentions(said, "By cause", run["signal"] or "The run", "entered", "unsafe", "(1)")


def test_a_report_needs_no_data(lane, tmp_path):
    said, page = report_on(lane[0], [], tmp_path)
    assert said["runs"] == 0 and "given no data" in page and page.count("data:image/png") == 1


def test_a_report_warns_when_fresh_runs_contradict_the_risk(lane, tmp_path):
    said, page = report_on(lane[0], [lane_run(y=i / 100, swerve=1.2, name=f"bad{i}") for i in range(8)], tmp_path)
    assert "8 of 8 fresh runs failed" in said["warnings"][0] and said["warnings"][0] in page
    assert "lacks 60 of" in page


def test_a_report_draws_stepwise_conditions_and_says_how_it_projects():
    runs = SYSTEMS["4-D"].runs(40, np.random.default_rng(0))
    certificate = trajcert.synthesize(SYSTEMS["4-D"].spec, runs)
    page = page_on(certificate, runs)
    assert mentions(page, "projected", "two", "4 states") == 1 and "Each state against time" in page


def test_a_report_draws_one_state_and_a_run_without_data():
    sets = {"initial": {"box": {"x": [0, 0.1]}}, "unsafe": {"box": {"x": [0.9, 1]}}, "goal": None}
    spec = lane_spec(property="safety", state=["x"], domain={"x": [0, 1]}, **sets)
    certificate = certificate_of(spec, flat_network(spec, -2))
    runs = [Episode([0, 0.1], [[0.05], [0.2]], "good"), Episode([0], [[np.nan]], "blind")]
    assert re.search(r"blind.*stale", page_on(certificate, runs), re.S)


def test_in_a_browser_with_no_network_markup_stays_text(tmp_path):
    browser = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if not browser:
        pytest.skip("Chromium is not installed")
    sets = {"initial": {"box": {"x": [-0.2, 0.2]}}, "unsafe": {"box": {MARKUP: [1, 2]}}, "goal": None}
    spec = lane_spec(
        name=MARKUP, property="safety", state=["x", MARKUP], domain={"x": [-1, 5], MARKUP: [-2, 2]}, **sets
    )
    runs = [*lane_runs(12), lane_run(swerve=1.2, name="</td></table>" + MARKUP)]
    report_on(trajcert.synthesize(spec, runs), runs, tmp_path)
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update"
    options = [f"--{flag}" for flag in f"{flags} disable-sync enable-logging=stderr dump-dom".split()]
    options += ["--host-resolver-rules=MAP * ~NOTFOUND", f"--user-data-dir={tmp_path / 'profile'}"]
    options += ["--no-sandbox"] * (os.geteuid() == 0)

    def opened(page):
        return subprocess.run([browser, *options, page.as_uri()], capture_output=True, text=True, timeout=90)

    shown = opened(tmp_path / "report.html")
    assert shown.returncode == 0 and ":CONSOLE" not in shown.stderr
    assert shown.stdout.count("&lt;img src=x onerror=alert(1)&gt;&lt;b&gt;{{ 7*7 }}") >= 4
    assert shown.stdout.count("<img") == 4 and "<b>" not in shown.stdout
    # The same page with a real fault shows that the console is being heard.
    (tmp_path / "faulty.html").write_text((tmp_path / "report.html").read_text() + "<img src=absent.png>")
    assert ":CONSOLE" in opened(tmp_path / "faulty.html").stderr
