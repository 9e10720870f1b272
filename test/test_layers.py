"""A layer imports only those above it, and the heavy libraries stay where they belong."""

import ast
import subprocess
import sys
from graphlib import TopologicalSorter

import pytest

from bag_helpers import driven, write_bag
from helpers import ROOT, lane_runs, lane_spec, write_spec
from trajcert.recordings.tables.writer import to_csv

SOURCE = ROOT / "src" / "trajcert"
LAYERS = ["errors", "limits", "files", "spec", "runs", "alarm", "certificate", "assess", "messages", "stream"]
LAYERS += ["monitor", "recordings", "survey", "learn", "report", "nodes", "demo", "cli"]
ROS = {"nodes", "demo"}
HOMES = {
    "torch": {"learn"},
    "matplotlib": {"report"},
    "rclpy": ROS,
    "launch": set(),
    "launch_ros": set(),
    "robots": set(),
}


def imports(path):
    """Every import, also those inside functions and those for type checking alone."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def file_of(parts):
    """The module that an import names, if it is one of ours and no package."""
    paths = (SOURCE.parent / f"{'/'.join(some)}.py" for some in (parts, parts[:-1]))
    return next((path for path in paths if path.is_file()), None)


def test_a_layer_imports_only_those_above_it():
    modules = [path for path in SOURCE.rglob("*.py") if path.parent != SOURCE or not path.name.startswith("__")]
    assert {path.relative_to(SOURCE).parts[0].removesuffix(".py") for path in modules} == set(LAYERS)
    for path in modules:
        layer = path.relative_to(SOURCE).parts[0].removesuffix(".py")
        for package, *inside in imports(path):
            if package == "trajcert" and inside:
                assert inside[0] in LAYERS[: LAYERS.index(layer) + 1], f"{path} imports {inside[0]}"
            homes = ROS if package.endswith(("_msgs", "_srvs", "_interfaces")) else HOMES.get(package, {layer})
            assert layer in homes, f"{path} imports {package}"


@pytest.mark.parametrize("name", sorted(path.name for path in (ROOT / "launch").glob("*.py")))
def test_a_launch_file_imports_only_the_standard_library_and_ros(name):
    packages = {package for package, *_ in imports(ROOT / "launch" / name)}
    assert packages - sys.stdlib_module_names in ({"launch"}, {"launch", "launch_ros"})


def test_no_modules_import_each_other_in_a_circle():
    graph = {path: set(filter(None, map(file_of, imports(path)))) for path in SOURCE.rglob("*.py")}
    assert len(list(TopologicalSorter(graph).static_order())) == len(graph)


def test_only_the_audit_imports_what_replays_old_files():
    users = {path for path in SOURCE.rglob("*.py") if any("legacy" in parts for parts in imports(path))}
    assert {path.stem for path in users if "legacy" not in path.parts} <= {"audit"}


@pytest.mark.parametrize(
    ("words", "absent"),
    [
        ("--help", "torch scipy matplotlib numpy rclpy"),
        ("report --help", "torch scipy matplotlib numpy rclpy"),
        ("verify CERT runs.csv", "torch matplotlib rclpy"),
        ("inspect runs.csv", "torch matplotlib rclpy"),
        ("plan --risk 0.05", "torch matplotlib rclpy"),
        ("report CERT runs.csv -o r.html", "torch rclpy"),
        ("audit CERT runs.csv", "matplotlib rclpy"),
    ],
)
def test_a_command_loads_only_what_it_needs(lane_file, tmp_path, words, absent):
    (tmp_path / "runs.csv").write_text(to_csv(lane_spec(), lane_runs(60)))
    command = [sys.executable, "-X", "importtime", "-m", "trajcert", *words.replace("CERT", str(lane_file)).split()]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in loaded and not loaded & set(absent.split())


def test_what_the_monitor_and_the_recorder_import_does_not_load_pyarrow():
    waiting, seen = ["trajcert.nodes.monitor", "trajcert.nodes.recorder"], set()
    while waiting:
        path = SOURCE.parent / f"{waiting.pop().replace('.', '/')}.py"
        if path.is_file() and path not in seen:
            seen.add(path)
            for parts in imports(path):
                assert parts[0] != "pyarrow", path
                waiting += [".".join(parts), ".".join(parts[:-1])]
    assert SOURCE / "recordings" / "buffer" / "writer.py" in seen


def test_pyarrow_is_loaded_only_when_a_table_is_read(tmp_path):
    write_bag(tmp_path / "bag", driven(lane_runs(1)[0]))
    (tmp_path / "README").write_text("A file that is no table.")
    script = "import sys, trajcert.recordings.buffer.reader, trajcert.recordings.reading as reading\n"
    script += "assert reading.read_episodes(trajcert.load_spec(sys.argv[1]), '.') and 'pyarrow' not in sys.modules"
    subprocess.run([sys.executable, "-c", script, write_spec(tmp_path)], cwd=tmp_path, check=True)
