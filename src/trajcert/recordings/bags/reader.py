"""A bag, and reading its runs, also where the robot ran in a namespace."""

from collections.abc import Callable, Collection, Container
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

from trajcert import limits
from trajcert.errors import InputError, count, nearest
from trajcert.messages.outcomes import OutcomeReader
from trajcert.messages.pauses import PauseReader
from trajcert.messages.reader import Handler, MessageReader, channels_of
from trajcert.recordings.bags import mcap as mcap_storage
from trajcert.recordings.bags.decoding import Decoder
from trajcert.recordings.bags.splits import stem_of
from trajcert.recordings.bags.storage import ROS1_MAGIC, open_storage
from trajcert.recordings.formats.base import Choose, Recording, Storage, Take, Topic
from trajcert.runs.episode import Reading, too_long
from trajcert.runs.outcomes import GRACE, UNLABELLED
from trajcert.runs.rests import NEVER_PAUSED
from trajcert.spec.model import Spec
from trajcert.stream.cutter import mode_of
from trajcert.stream.offline import RecordedSamples

CUT_OFF = "the bag is cut off"


class Bag(Recording):
    """Messages by topic, in one file or several consecutive ones. Subclass it to add a message format."""

    @classmethod
    def recognise(cls, path: Path, start: bytes) -> Recording | None:
        return cls(path, [path]) if start.startswith((mcap_storage.MAGIC, ROS1_MAGIC)) else None

    @property
    def name(self) -> str:
        """What its runs are called."""
        return stem_of(self.path) if self.path in self.files else self.path.resolve().name

    @property
    def parts(self) -> list[Path]:
        """What to `open`, one after the other."""
        return self.files

    def open(self, file: Path) -> AbstractContextManager[Storage]:
        """The topics and messages in one of its files."""
        return open_storage(file)

    def key(self, topic: str) -> str:
        """A topic's name in a canonical form, so that different spellings of it compare equal."""
        return topic.lstrip("/")

    def _read(self, spec: Spec) -> Reading:
        return read_bag(spec, self)


def sole_namespace(needed: list[str], present: Collection[str]) -> str:
    """The namespace that has all the relative topics among `needed`, if exactly one does."""
    found = _namespaces([name for name in needed if not name.startswith("/")], present)
    return found[0] if len(found) == 1 else ""


def no_topic(spec: Spec, name: str, needed: list[str], present: Collection[str]) -> str:
    """Why a bag cannot give the topic `name`, and what to write in the spec."""
    text, homes = f"has no topic `{name}`.", _namespaces([name.lstrip("/")], present)
    if name == spec.tf.topic and homes:
        choices = " or ".join(f"`tf: {{topic: {home}/{name.lstrip('/')}}}`" for home in homes)
        return f"{text} Its tf is in a namespace, so write {choices} in the spec."
    robots = _namespaces([name for name in needed if not name.startswith("/")], present)
    if len(robots) > 1 and not name.startswith("/"):
        return f"{text} It is in {' and '.join(robots)}. Choose one in the spec, as in `{robots[0]}/{name}`."
    action, is_of_action, _ = name.partition("/_action/")
    hint = f" Record with --include-hidden-topics, or after Jazzy with `--actions {action}`." if is_of_action else ""
    return f"{text} {nearest(name, present)}{hint}"


def _namespaces(names: list[str], present: Collection[str]) -> list[str]:
    topics = {"/" + topic.lstrip("/") for topic in present}
    homes = [{topic.removesuffix(f"/{name}") for topic in topics if topic.endswith(f"/{name}")} for name in names]
    return sorted(set.intersection(*homes)) if homes else []


def play(
    bag: Bag, choose: Choose, on_cut: Callable[[int], None], one_run: Container[str] = ()
) -> tuple[list[str], int | None]:
    """Deliver the messages of the chosen topics. `on_cut` is called with the time at which a file is truncated.

    The topics in `one_run` form a single run, so one with too many messages is refused before it is read. Returns
    notes, and the last receive time of any topic.
    """
    notes, received, span = list(bag.notes), 0, None
    for file in bag.parts:
        with bag.open(file) as storage:
            for name in storage.crowded(limits.EPISODE_ROWS) if one_run else ():
                if bag.key(name) in one_run:
                    raise too_long(f"The run on {name}")
            for take, data, received in storage.messages(choose):
                take(data, received)
            span = span if storage.cut_off else storage.span() or span
        notes += storage.notes
        if storage.cut_off:
            notes.append(f"{file.name} is cut off (truncated); recovered the messages before the cut")
            on_cut(received)
    return notes, span[1] if span else None


def read_bag(spec: Spec, bag: Bag, namespace: str = "") -> Reading:
    """The runs in a bag. A run that is open where the bag is truncated counts as failed.

    The spec's relative topics are read in `namespace`. If they are not at the root, their namespace is searched for.
    """

    def key_of(name: str) -> str:
        return bag.key(f"{namespace}/{name}" if namespace and not name.startswith("/") else name)

    try:
        channels = channels_of(spec)
    except InputError as error:
        raise InputError(f"{bag.path}: is a bag, but {error}") from None
    mode = mode_of(spec, live=False)
    log = RecordedSamples(spec, channels, one_run=mode == "file")
    reader = MessageReader(spec, channels, log)
    wanted: dict[str, list[Handler]] = {}
    for name, handlers in reader.handlers.items():
        wanted.setdefault(key_of(name), []).extend(handlers)
    needs_objects = {key_of(name) for name in reader.handlers.keys() - reader.takes_bytes}
    labels = OutcomeReader(spec.outcome, log.label) if spec.outcome and spec.outcome.topic else None
    if labels:
        wanted.setdefault(key_of(labels.topic), []).append(labels.receive)
        needs_objects.add(key_of(labels.topic))
    pause = spec.episodes.pause
    if pauses := PauseReader(pause, log.pause) if pause and pause.topic else None:
        wanted.setdefault(key_of(pauses.topic), []).insert(0, pauses.receive)  # It applies to its own message's state.
        needs_objects.add(key_of(pauses.topic))
    present: dict[str, str] = {}

    def choose(topic: Topic) -> Take | None:
        key = bag.key(topic.name)
        present[key] = topic.name
        if key not in wanted:
            return None
        as_bytes = key not in needs_objects and (topic.type, topic.encoding) == ("tf2_msgs/msg/TFMessage", "cdr")
        decoder = Decoder(topic, spec.definitions)
        return _taker(topic.name, decoder.bytes_or_message if as_bytes else decoder.view, wanted[key])

    def on_cut(received: int) -> None:
        log.signal(lambda cutter: cutter.stop(CUT_OFF), received)

    whole = {key_of(source.topic) for source in spec.state.values() if source.topic and source.topic == source.label}
    notes, ended = play(bag, choose, on_cut, whole if mode == "file" else ())
    needed = [name for name in reader.handlers if name != reader.static_topic]
    missing = [name for name in needed if key_of(name) not in present]
    if missing and not namespace and (found := sole_namespace(needed, present.values())):
        return read_bag(spec, bag, found)
    if namespace:
        notes.append(f"the spec's relative topics are read in the namespace {namespace}")
    try:
        if missing:
            raise InputError(no_topic(spec, missing[0], needed, present.values()))
        if reader.trigger_problem:
            raise InputError(f"no run can start: {reader.trigger_problem}")
        reading = log.cut(bag.name, mode, ended)
    except InputError as error:
        raise InputError(f"{bag.path}: {error}" + "".join(f" ({note})" for note in notes)) from None
    reading.notes[:0] = notes
    reading.labels = list(labels.values) if labels else []
    if spec.outcome and (unlabelled := sum(run.outcome is None for run in reading.episodes)):
        if labels is None:
            cause = "`outcome` names no `topic`"
        elif key_of(labels.topic) not in present:
            cause = f"it has no topic `{labels.topic}`. {nearest(labels.topic, present.values())}".rstrip(". ")
        else:
            cause = f"none came on `{labels.topic}` between {GRACE:g} s into the run and {GRACE:g} s after its end"
        some = f"gives {count(unlabelled, 'run')} no label"
        reading.notes.append(f"{UNLABELLED if unlabelled == len(reading.episodes) else some}, since {cause}")
    if pause and not (pauses and pauses.heard):
        if pauses is None:
            cause = "`episodes.pause` names no `topic`"
        elif key_of(pauses.topic) not in present:
            cause = f"it has no topic `{pauses.topic}`. {nearest(pauses.topic, present.values())}".rstrip(". ")
        else:
            cause = f"nothing on `{pauses.topic}` says whether the robot waits"
        reading.notes.append(f"{NEVER_PAUSED}, since {cause}")
    reading.frames = {name.lstrip("/"): frame for name, frame in reader.frames.items()}
    for run in reading.episodes:
        run.frames = reading.frames
    return reading


def _taker(name: str, decode: Callable[[bytes], Any], handlers: list[Handler]) -> Take:
    def take(data: bytes, received: int) -> None:
        try:
            message = decode(data)
            for handler in handlers:
                handler(message, received)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None

    return take
