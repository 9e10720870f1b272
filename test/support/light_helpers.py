"""The light install, without building one: every library that its list does not bring is blocked from import."""

import os
import sysconfig
from importlib import metadata

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from helpers import ROOT

REMEDY = "For the full install, run `pip install .`"
BLOCKER = """
from importlib.machinery import PathFinder
find = PathFinder.find_spec
PathFinder.find_spec = lambda name, *rest: None if name in BLOCKED else find(name, *rest)
"""


def brought_by(names):
    """The installed distributions of these names, and all that they require."""
    installed = {canonicalize_name(one.name): one for one in metadata.distributions()}
    waiting, found = list(names), set()
    while waiting:
        name = canonicalize_name(waiting.pop())
        if name in installed and name not in found:
            found.add(name)
            needs = map(Requirement, installed[name].requires or [])
            waiting += [need.name for need in needs if not need.marker or need.marker.evaluate({"extra": ""})]
    return found


def blocking(folder, modules):
    """The variable that makes these modules absent from a Python process and its children."""
    (folder / "sitecustomize.py").write_text(f"BLOCKED = {set(modules)}{BLOCKER}")
    return {"PYTHONPATH": os.pathsep.join([str(folder), *filter(None, [os.environ.get("PYTHONPATH")])])}


def light_variables(folder):
    """The variable that leaves a process only the libraries of the light install."""
    lines = (ROOT / "requirements/monitor.txt").read_text().splitlines()
    listed = [Requirement(line).name for line in lines if not line.startswith("#")]
    in_venv = {canonicalize_name(one.name) for one in metadata.distributions(path=[sysconfig.get_path("purelib")])}
    others = in_venv - brought_by([*listed, *(name for name in in_venv if name.startswith("ros-"))]) - {"trajcert"}
    owners = metadata.packages_distributions()
    blocked = {module for module, names in owners.items() if set(map(canonicalize_name, names)) <= others}
    assert {"torch", "matplotlib", "pyarrow", "jinja2"} <= blocked
    return blocking(folder, blocked)
