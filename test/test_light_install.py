"""Commands and functions, with only the libraries of the light install."""

import json
import os
import subprocess
import sys

import pytest

from bag_helpers import driven, write_bag
from helpers import ROOT, lane_runs, lane_spec, write_buffer, write_certificate, write_spec
from light_helpers import REMEDY, blocking
from trajcert.errors import explaining_imports
from trajcert.recordings.tables.writer import to_csv


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    folder, runs = tmp_path_factory.mktemp("data"), lane_runs(3)
    write_spec(folder)
    write_bag(folder / "bag", driven(runs[0]))
    write_buffer(lane_spec(), folder / "buffer", runs)
    (folder / "tables").mkdir()
    for number, run in enumerate(runs):
        (folder / f"tables/{number}.csv").write_text(to_csv(lane_spec(), [run]))
    write_certificate(folder, "lane.json")
    return folder


def python(variables, folder, *words):
    return subprocess.run(
        [sys.executable, *words], env=os.environ | variables, cwd=folder, capture_output=True, text=True
    )


@pytest.mark.parametrize(
    "words",
    [
        "verify lane.json bag buffer",
        "extract spec.yaml bag -o runs.csv",
        "inspect bag buffer",
        "init bag -o of_bag.yaml",
        "init buffer -o of_buffer.yaml",
    ],
)
def test_bags_and_buffers_are_read(light, data, words):
    done = python(light, data, "-m", "trajcert", *words.split(), "--json")
    assert done.returncode == 0 and json.loads(done.stdout), done.stderr


@pytest.mark.parametrize(
    ("words", "remedy"),
    [
        ("synthesize spec.yaml buffer -o new.json", REMEDY),
        ("report lane.json -o lane.html", REMEDY),
        ("inspect tables", REMEDY),
        ("verify lane.json bag tables --jobs 2", REMEDY),
        ("verify lane.json bag --scheduler unused", "pip install '.[dask]'"),
    ],
)
def test_a_command_that_needs_more_says_what_to_install(light, data, words, remedy):
    done = python(light, data, "-m", "trajcert", *words.split(), "--json")
    assert done.returncode == 2 and remedy in json.loads(done.stdout)["error"] and "Traceback" not in done.stderr


def test_without_any_library_the_command_says_what_to_install(tmp_path):
    done = python(blocking(tmp_path, ["typer"]), tmp_path, "-m", "trajcert", "--help")
    assert done.returncode == 2 and REMEDY in done.stderr and "Traceback" not in done.stderr


def test_a_function_that_needs_more_says_what_to_install(light, data):
    script = """
import trajcert
spec = trajcert.load_spec("spec.yaml")
runs = trajcert.read_episodes(spec, "buffer")
for job in (lambda: trajcert.synthesize(spec, runs), lambda: trajcert.read_episodes(spec, "tables")):
    try:
        job()
    except trajcert.InputError as error:
        print(isinstance(error, ImportError), error.name, error)
"""
    lines = python(light, data, "-c", script).stdout.splitlines()
    assert [line.split()[:2] for line in lines] == [["True", "torch"], ["True", "pyarrow"]]
    assert all(REMEDY in line for line in lines)


def test_a_missing_part_of_an_installed_library_is_not_blamed_on_the_install():
    with pytest.raises(ModuleNotFoundError, match=r"numpy\.absent"), explaining_imports():
        __import__("numpy.absent")


def test_a_pyarrow_that_refuses_numpy_1_is_met_with_the_manual_s_pin(data, tmp_path):
    refusal = "pyarrow requires NumPy 2.0 or newer, found 1.26.4"  # As PyArrow 27 says it.
    script = f"import numpy\nnumpy.__version__ = '1.26.4'\nraise ImportError({refusal!r})"
    (tmp_path / "pyarrow.py").write_text(script)
    path = os.pathsep.join([str(tmp_path), str(ROOT / "src")])
    done = python({"PYTHONPATH": path}, data, "-m", "trajcert", "inspect", "tables", "--json")
    pin = next(line for line in (ROOT / "requirements/ubuntu.txt").read_text().splitlines() if line[:7] == "pyarrow")
    assert done.returncode == 2 and "Traceback" not in done.stderr
    assert f"pip install '{pin}' 'numpy<2'" in json.loads(done.stdout)["error"]


@pytest.mark.parametrize(
    ("library", "error", "said"),
    [
        ("pyarrow", ImportError("numpy.core.multiarray failed to import"), "pip install --upgrade pyarrow"),
        ("scipy", ValueError("numpy.dtype size changed"), "pip install --upgrade scipy"),
        ("pyarrow", ImportError("libarrow.so: cannot open shared object file"), "^libarrow"),
        ("users_module", ImportError("numpy.core.multiarray failed to import"), "^numpy.core"),
    ],
)
def test_only_a_library_built_for_another_numpy_is_told_to_upgrade(monkeypatch, library, error, said):
    monkeypatch.setattr("numpy.__version__", "2.2.6")
    with pytest.raises(ImportError, match=said), explaining_imports():
        exec("raise error", {"__name__": library, "error": error})
