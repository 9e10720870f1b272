import math

import numpy as np
import pytest
import yaml
from PIL import Image

import trajcert
from helpers import certificate_of, flat_network, lane_run, lane_runs, write_spec
from trajcert import InputError
from trajcert.assess.warnings import cautions
from trajcert.spec.loading import with_learner
from trajcert.spec.maps import FREE, OCCUPIED, UNKNOWN, MapDistance, read_map
from trajcert.spec.soundness import check_sets


def write_map(folder, pixels, image="map.pgm", **rules):
    Image.fromarray(np.array(pixels, np.uint8)).save(folder / image)
    usual = {
        "image": image,
        "resolution": 0.5,
        "origin": [0, 0, 0],
        "negate": 0,
        "occupied_thresh": 0.65,
        "free_thresh": 0.196,
    }
    (folder / "map.yaml").write_text(yaml.safe_dump(usual | rules))
    return folder / "map.yaml"


@pytest.mark.parametrize(
    ("rules", "cells"),
    [
        ({}, [OCCUPIED, UNKNOWN, UNKNOWN, FREE]),
        ({"free_thresh": 0.25}, [OCCUPIED, UNKNOWN, FREE, FREE]),
        ({"negate": True}, [FREE, UNKNOWN, OCCUPIED, OCCUPIED]),
        ({"mode": "scale"}, [OCCUPIED, FREE, FREE, FREE]),
        ({"mode": "Raw", "negate": 1}, [FREE, OCCUPIED, UNKNOWN, UNKNOWN]),
    ],
)
def test_shades_are_read_by_the_rules_of_map_server(tmp_path, rules, cells):
    assert read_map(write_map(tmp_path, [[0, 100, 205, 254]], **rules)).array().tolist() == [cells]


def test_the_top_row_of_the_image_is_furthest_from_the_origin_and_clear_pixels_are_unknown(tmp_path):
    pixels = [[[0, 0, 0, 255]], [[255, 255, 255, 0]], [[255, 255, 255, 255]]]
    assert read_map(write_map(tmp_path, pixels, "map.png")).array().ravel().tolist() == [FREE, UNKNOWN, OCCUPIED]


@pytest.mark.parametrize("unknown_blocks", [False, True])
@pytest.mark.parametrize("yaw", [0, 0.7])
def test_the_distance_is_that_to_the_nearest_blocked_square(tmp_path, yaw, unknown_blocks):
    rng = np.random.default_rng(0)
    grid = read_map(write_map(tmp_path, rng.choice([0, 205, 254], (9, 12), p=[0.1, 0.1, 0.8]), origin=[-1, 2, yaw]))
    local = np.concatenate([rng.uniform(-3, 15, (3000, 2)), rng.integers(0, 9, (200, 2))])
    rows, columns = np.nonzero(grid.array() != FREE if unknown_blocks else grid.array() == OCCUPIED)
    offsets = np.abs(local[:, None] - np.column_stack([columns, rows]) - 0.5) - 0.5
    due = np.linalg.norm(offsets.clip(0), axis=2).min(axis=1)
    if unknown_blocks:
        due = np.minimum(due, np.minimum(local, (12, 9) - local).min(axis=1).clip(0))
    x, y = (0.5 * local @ [[math.cos(yaw), math.sin(yaw)], [-math.sin(yaw), math.cos(yaw)]] + (-1, 2)).T
    distance = MapDistance(grid, 0.0, unknown_blocks)
    assert np.allclose(distance(x, y).clip(0), 0.5 * due, atol=1e-8)
    assert np.array_equal(distance(x, y) <= 0, due == 0)
    assert distance(float(x[0]), float(y[0])) == distance(x, y)[0]
    assert np.allclose(MapDistance(grid, 0.2, unknown_blocks)(x, y), distance(x, y) - 0.2)


def test_a_certificate_carries_its_map(tmp_path):
    pixels = np.full((8, 12), 254)
    pixels[1, 6] = 0
    path = write_map(tmp_path, pixels, origin=[-1, -2, 0])
    spec = write_spec(tmp_path, unsafe={"map": {"file": "map.yaml", "axes": ["x", "y"], "inflate": 0.2}})
    trajcert.synthesize(trajcert.load_spec(spec), lane_runs(20)).save(tmp_path / "c.json")
    path.with_suffix(".pgm").unlink()
    monitor = trajcert.Monitor(trajcert.load_certificate(tmp_path / "c.json"))
    assert [monitor.judge(run).verdict for run in (lane_run(), lane_run(swerve=0.85))] == ["ok", "violation"]
    assert monitor.update(0, [2.25, 0.81]).verdict == "violation"
    with pytest.raises(InputError, match=r"spec.yaml:\d+: unsafe.map: .*map.pgm: cannot be read"):
        trajcert.load_spec(spec)


@pytest.mark.parametrize(
    ("rules", "unknown", "warned"),
    [
        ({"free_thresh": 0.25}, "occupied", True),
        ({"mode": "scale"}, "occupied", True),
        ({"free_thresh": 0.25}, "free", False),
        ({}, "occupied", False),
    ],
)
def test_unknown_grey_that_reads_as_free_is_warned_of(tmp_path, rules, unknown, warned):
    pixels = np.full((8, 12), 254)
    pixels[0, :4] = 0, 205, 205, 205
    write_map(tmp_path, pixels, origin=[-1, -2, 0], **rules)
    walls = {"union": [{"map": {"file": "map.yaml", "axes": ["x", "y"], "unknown": unknown}}]}
    spec = with_learner(trajcert.load_spec(write_spec(tmp_path, unsafe=walls)), "tube")
    assert ["`map.yaml` has 3 cells of grey 205" in warning for warning in check_sets(spec)] == [True] * warned
    stored = certificate_of(spec, flat_network(spec, -2))
    assert any("grey 205" in warning for warning in cautions(stored)) == warned
    grid = spec.unsafe.union[0].map.grid
    assert grid == grid.model_copy(update={"free_grey": None}) != grid.model_copy(update={"resolution": 9.0})
