"""A recorder's folder."""

from trajcert.recordings.buffer.reader import read_buffer
from trajcert.recordings.formats.base import Recording
from trajcert.runs.episode import Reading
from trajcert.spec.model import Spec


class Buffer(Recording):
    """Runs that are already cut, and states that are already named."""

    def _read(self, spec: Spec) -> Reading:
        return read_buffer(spec, self.path)
