"""What `inspect` and `init` say of some data, and the runs that a draft reads."""

import csv
import json

import jsonschema
import numpy as np
import yaml

import trajcert
from helpers import ROOT, answer
from trajcert.learn.assignment import screen

SCHEMA = ROOT / "config" / "spec.schema.json"


def streams(*data):
    return {stream["name"]: stream for stream in answer("inspect", *data)["streams"]}


def fields(stream):
    return {field["name"]: field for field in stream["fields"]}


def completed(data, path, *options):
    """The draft for some data, with an unsafe set added as a user would, and the runs that it reads."""
    answer("init", data, "-o", path, *options)
    draft = yaml.safe_load(path.read_text())
    state, (_, high) = next(iter(draft["domain"].items()))
    path.write_text(path.read_text() + f"unsafe: {{box: {{{state}: [{high}, {high}]}}}}\n")
    jsonschema.validate(yaml.safe_load(path.read_text()), json.loads(SCHEMA.read_text()))
    spec = trajcert.load_spec(path)
    runs = trajcert.read_episodes(spec, data)
    assert not any(why and why[0] == "skipped" for why in screen(spec, runs))
    assert all(spec.geometry.domain.contains(run.states).all() and not run.lost for run in runs)
    return spec, runs


def drafted(data, tmp_path):
    """What `init` says, and its draft."""
    said = answer("init", data, "-o", tmp_path / "draft.yaml")
    return said, yaml.safe_load((tmp_path / "draft.yaml").read_text())


def extracted(data, tmp_path):
    """The runs that `extract` reads with the draft: for each, rows of the time and the states."""
    answer("extract", tmp_path / "draft.yaml", data, "-o", tmp_path / "out.csv")
    runs = {}
    for name, *row in list(csv.reader((tmp_path / "out.csv").read_text().splitlines()))[1:]:
        runs.setdefault(name, []).append([float(cell) for cell in row])
    return [np.array(rows) for rows in runs.values()]
