"""The recorder node: runs into a buffer."""

from std_msgs.msg import UInt32

from trajcert.assess.claim import percent
from trajcert.errors import InputError, count
from trajcert.nodes.base import ERROR, LATCHED, OK, WARN, BaseNode, Health
from trajcert.nodes.inputs import Inputs
from trajcert.recordings.buffer.tally import Tally
from trajcert.recordings.buffer.writer import BufferWriter
from trajcert.runs.outcomes import refuse_other_spellings
from trajcert.spec.loading import load_spec
from trajcert.spec.soundness import check_sets
from trajcert.stream.cutter import mode_of
from trajcert.stream.labeller import Labeller


class Recorder(BaseNode):
    """Records every run, however it goes."""

    def __init__(self) -> None:
        super().__init__("recorder")
        spec = load_spec(self.path("spec", "The YAML spec: the state sources, and how runs are cut."))
        folder = self.path(
            "buffer", "The folder to record runs into. It is created if missing; existing runs are kept."
        )
        for warning in check_sets(spec):
            self.get_logger().warning(warning)
        self._published = -1
        self._count = self.publisher(UInt32, "~/episodes", LATCHED)
        if spec.outcome and not spec.outcome.topic:
            raise InputError("The spec's `outcome` names no `topic`, so no recorded run would have a label. Add one.")
        if spec.episodes.pause and not spec.episodes.pause.topic:
            raise InputError("The spec's `episodes.pause` names no `topic`, so no pause would be recorded. Add one.")
        self._outcome = spec.outcome
        self._writer = BufferWriter(spec, folder, labelled=bool(spec.outcome))
        self._labeller = Labeller(spec, self._writer, mode_of(spec, live=True)) if spec.outcome else None
        self._tally = Tally(spec, folder)
        # Nothing here is urgent, so order is exact.
        self._inputs = Inputs(self, spec, self._labeller or self._writer, wait=spec.gap, labeller=self._labeller)
        self._writer.frames = lambda: self._inputs.frames
        self.trigger("~/start", self._inputs.start)
        self.trigger("~/end", self._inputs.end)

    def tick(self) -> None:
        self._inputs.tick()
        self._writer.flush()
        if changed := self._published != self._writer.runs:
            self._published = self._writer.runs
            self._count.publish(UInt32(data=self._published))
            self._tally.look()
        changed |= self._tally.work()
        own, sources = self._health(), self._inputs.health()
        if self._tally.complete or own.level != OK:
            self.say("buffer", own.level, own.message)
        if self._writer.breach:
            self.say("breach", WARN, f"the robot {self._writer.breach}")
        self.say("sources", ERROR, self._inputs.problem)
        self.diagnose({"": own, "sources": sources}, now=changed and self._tally.complete)

    def close(self) -> None:
        self._inputs.cutter.settle()
        if self._labeller:
            self._labeller.settle()
        self._writer.close()

    def _health(self) -> Health:
        writer, tally = self._writer, self._tally
        values = {
            "episodes": writer.runs,
            "recording": writer.recording,
            "failed": tally.failed,
            "unlabelled": tally.unlabelled,
            "skipped": tally.skipped,
            "unrecorded": writer.unrecorded,
            "best_risk": tally.best_risk,
        }
        if writer.error:
            return Health(ERROR, f"{writer.error}. Free some space: the open run is kept, and no other starts", values)
        if tally.error:
            return Health(WARN, tally.error, values)
        if self._outcome and (labels := self._inputs.labels):
            try:
                refuse_other_spellings(self._outcome, [(labels.topic, labels.values)])
            except InputError as error:
                return Health(WARN, str(error), values)
        message = f"{count(writer.runs, 'run')} recorded; at best a risk of {percent(tally.best_risk)}"
        if tally.unlabelled:
            lacking = f"{count(tally.unlabelled, 'run')} had no label in time, which counts against the bound"
            return Health(WARN, f"{message}; {lacking}", values)
        return Health(OK, message, values)
