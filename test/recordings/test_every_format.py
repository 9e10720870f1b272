"""What holds for every format: the same runs give the same certificate, and damage gives a result or a refusal."""

from contextlib import suppress

import pytest

import trajcert
from format_helpers import damaged
from format_writers import RUNS, WRITERS, spec_with
from trajcert import InputError
from trajcert.survey.recordings import survey


@pytest.mark.parametrize("kind", WRITERS)
def test_the_same_runs_give_the_same_certificate(tmp_path, monkeypatch, kind):
    monkeypatch.setattr("trajcert.learn.envelope.tube.STEPS", 5)
    spec = spec_with(WRITERS[kind](tmp_path, RUNS))
    runs = trajcert.read_episodes(spec, tmp_path)
    assert [run.fingerprint for run in runs] == [run.fingerprint for run in RUNS]
    read, given = (trajcert.synthesize(spec, own) for own in (runs, RUNS))
    assert (read.risk, read.layers) == (given.risk, given.layers)


@pytest.mark.parametrize("kind", WRITERS)
def test_a_cut_or_damaged_copy_gives_runs_or_a_refusal(tmp_path, kind):
    spec = spec_with(WRITERS[kind](tmp_path, RUNS[:2]))
    file = max(sorted(path for path in tmp_path.rglob("*") if path.is_file()), key=lambda path: path.stat().st_size)
    for number, content in enumerate(damaged(file.read_bytes(), 24)):
        file.write_bytes(content)
        with suppress(InputError):
            assert trajcert.read_episodes(spec, tmp_path)
        with suppress(InputError):
            assert number % 4 or survey([tmp_path])
