"""The synthesizer node: a certificate from a buffer, learned in a child process."""

import json
import subprocess
import sys
import tempfile
from typing import IO

from std_msgs.msg import String

from trajcert.assess.claim import claim, label_claims, label_note, odd_note, odd_rows
from trajcert.assess.warnings import cautions
from trajcert.certificate.file import load_certificate
from trajcert.errors import InputError, count, nearest
from trajcert.nodes.base import ERROR, LATCHED, OK, WARN, BaseNode, Health
from trajcert.nodes.shutdown import start_child, stop_children
from trajcert.recordings.buffer.reader import MANIFEST, recorded_runs
from trajcert.spec.learners import LEARNERS
from trajcert.spec.loading import load_spec
from trajcert.spec.soundness import check_sets


class Synthesizer(BaseNode):
    """Learns once automatically, then only on request: retrying until the risk looks good would void the bound."""

    TICK = 0.2

    def __init__(self) -> None:
        super().__init__("synthesizer")
        self._spec_file = self.path("spec", "The YAML spec.")
        self._buffer = self.path("buffer", "The recorder's folder.")
        self._output = self.path("output", "The certificate's file. If it exists, it is published and not relearned.")
        self._wanted = self.setting(
            "episodes", 0, "Learn when the buffer holds this many runs. With 0, learn only on request."
        )
        self._learner = self.setting("learner", "", "Overrides `synthesis.learner` of the spec.")
        if self._learner and self._learner not in LEARNERS:
            raise InputError(f"There is no learner `{self._learner}`. {nearest(self._learner, LEARNERS)}")
        for warning in check_sets(load_spec(self._spec_file)):
            self.get_logger().warning(warning)
        self._publisher = self.publisher(String, "~/certificate", LATCHED)
        self._job: tuple[subprocess.Popen[bytes], IO[bytes], IO[bytes]] | None = None
        self._result: Health | None = None
        if self._output.exists():
            self._publish()
        self.trigger("~/synthesize", self._start)

    def tick(self) -> None:
        runs = self._runs()
        if self._job is None and self._result is None and 0 < self._wanted <= runs:
            self._start()
        if self._job is not None and self._job[0].poll() is not None:
            self._finish()
        if self._job is not None:
            health = Health(OK, "learning", {"state": "learning"})
        else:
            waiting = f"waiting for {count(self._wanted, 'run')}" if self._wanted else "waiting for ~/synthesize"
            health = self._result or Health(OK, waiting, {"state": "waiting"})
        self.say("state", health.level, health.message)
        self.diagnose({"": health._replace(values=health.values | {"runs": runs})})

    def close(self) -> None:
        if self._job is not None:
            stop_children([self._job[0]])

    def _runs(self) -> int:
        try:
            return len(recorded_runs(self._buffer)) if (self._buffer / MANIFEST).exists() else 0
        except OSError:
            return 0

    def _start(self) -> tuple[bool, str]:
        if self._job is not None:
            return False, "already learning"
        if not (runs := self._runs()):
            return False, f"{self._buffer} holds no runs yet"
        command = [sys.executable, "-m", "trajcert", "synthesize", self._spec_file, self._buffer, "-o", self._output]
        command += ["--json", *(["--learner", self._learner] if self._learner else [])]
        try:
            output, errors = tempfile.TemporaryFile(), tempfile.TemporaryFile()  # noqa: SIM115
            self._job = start_child(command, stdout=output, stderr=errors), output, errors
        except OSError as error:
            self._fail(f"synthesis could not start: {error}")
            return False, str(error)
        return True, f"learning from {count(runs, 'run')}; the result comes on ~/certificate and /diagnostics"

    def _finish(self) -> None:
        assert self._job is not None
        (process, output, errors), self._job = self._job, None
        with output, errors:
            output.seek(0)
            errors.seek(0)
            if process.returncode == 0:
                self._publish(json.load(output)["warnings"])
                return
            try:
                cause = json.load(output)["error"]
            except (ValueError, KeyError):
                cause = f"it ended with status {process.returncode}. {errors.read().decode(errors='replace')[-500:]}"
        self._fail(f"synthesis failed: {cause}")

    def _publish(self, warnings: list[str] | None = None) -> None:
        """Publish the file. Without the `warnings` of its synthesis, it gets those that need no data."""
        try:
            certificate, spec = load_certificate(self._output), load_spec(self._spec_file)
        except InputError as error:
            self._fail(f"{error} Call ~/synthesize to replace it.")
            return
        if certificate.spec.model_copy(update={"synthesis": spec.synthesis}) != spec:
            self._fail(f"{self._output} was learned for another spec. Call ~/synthesize to replace it.")
            return
        self._publisher.publish(String(data=certificate.to_json()))
        doubts = cautions(certificate) if warnings is None else warnings
        values = {key: getattr(certificate, key) for key in ("risk", "confidence", "episodes", "compression")}
        for run, place, cause in odd_rows(certificate):
            self.get_logger().info(f"Run `{run}` in the {place} is odd: {cause}")
        claims = [claim(certificate), *label_claims(certificate), label_note(certificate)]
        message = " ".join(filter(None, [*claims, odd_note(certificate), *doubts]))
        self._result = Health(WARN if doubts else OK, message, {"state": "done", **values})

    def _fail(self, message: str) -> None:
        self._result = Health(ERROR, message, {"state": "failed"})
