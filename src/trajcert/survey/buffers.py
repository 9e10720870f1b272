"""The states of a buffer."""

from pathlib import Path

from trajcert.logs.buffer import read_manifest, recorded_runs, stored_run
from trajcert.runs.episode import NANOSECONDS
from trajcert.survey.facts import Field, Stream, Survey


def survey_buffer(folder: Path) -> Survey:
    """The states, as the recorder's spec named them."""
    manifest = read_manifest(folder)
    recorded = manifest.model_dump(by_alias=True, exclude_none=True)
    stream = Stream(", ".join(manifest.state), "buffer", clock="`t`")
    stream.fields = {name: Field(source) for name, source in recorded["state"].items()}
    stream.settings = {key: recorded[key] for key in ("horizon", "time", "episodes")}
    for path in recorded_runs(folder):
        run = stored_run(path, list(manifest.state), list(manifest.state))
        stream.messages += len(run.times)
        stream.time(run.times * NANOSECONDS)
        for state, values in zip(stream.fields.values(), run.states.T, strict=True):
            state.add(values, starts_run=True)
    return Survey([stream])
