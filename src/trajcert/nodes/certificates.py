"""Which certificate the monitor should use: the one in its file, or one that the synthesizer offers."""

import time
from pathlib import Path
from typing import Any, NamedTuple

from std_msgs.msg import String

from trajcert.certificate.file import load_certificate, parse_certificate
from trajcert.certificate.model import Certificate
from trajcert.errors import InputError
from trajcert.messages.reader import channels_of
from trajcert.monitor.monitor import differences
from trajcert.nodes.base import ERROR, OK, WARN, BaseNode, Health
from trajcert.nodes.subscription import AnySubscription


class Offer(NamedTuple):
    """A certificate, and the file or topic that it came from."""

    certificate: Certificate
    source: str

    def __str__(self) -> str:
        return f"`{self.certificate.spec.name}` {self.certificate.digest[:12]} from {self.source}"


class Choice:
    """Follows the file and the topic. The newest certificate that `accept` allows is `pending` until it is taken."""

    def __init__(self, node: BaseNode) -> None:
        self._node = node
        file = node.setting("certificate", "", "The certificate's file. Without one, wait for the synthesizer's.")
        self._accept = node.option(
            "accept",
            ("same_spec", "any", "never") if file else ("any", "same_spec", "never"),
            "Which certificates from synthesizer/certificate may replace the one in use.",
        )
        if self._accept == "never" and not file:
            raise InputError("With `accept:=never` the certificate must come from a file: set `certificate` too.")
        self.in_use: Offer | None = None
        self.pending: Offer | None = None
        self._file = Path(file).expanduser() if file else None
        self._version: tuple[int, ...] | None = None
        self._written = 0
        """When the file's certificate was written, in nanoseconds of system time."""
        self._refusals: dict[str, str] = {}
        """For the file and for the topic, why its latest certificate was refused."""
        self._topic = AnySubscription(node, "synthesizer/certificate", self._receive, latched=True)
        self._watch_file()

    @property
    def absence(self) -> str:
        """Why no certificate is in use."""
        return "; ".join(self._refusals.values()) or f"set the parameter `certificate`, or wait for {self._topic.topic}"

    def refresh(self) -> None:
        """Look for a change of the file, and for publishers of the topic."""
        self._watch_file()
        self._topic.refresh()

    def take(self) -> None:
        """The pending certificate is now in use."""
        self.in_use, self.pending = self.pending, None

    def refuse(self, source: str, error: InputError) -> None:
        """Report why the latest certificate of the file or the topic will not be used."""
        self._refusals[source] = str(error)
        self._node.say(f"refusal of {source}", ERROR, f"refused a certificate: {error}")

    def health(self) -> Health:
        """Which certificate is in use, which waits for the run's end, and which were refused."""
        used = self.in_use
        values = {
            "name": used and used.certificate.spec.name,
            "digest": used and used.certificate.digest,
            "source": used and used.source,
            "accept": self._accept,
            "pending": self.pending,
        }
        using = f"using {used}" if used else "none is in use"
        if self._refusals:
            return Health(WARN if used else ERROR, f"refused: {'; '.join(self._refusals.values())} ({using})", values)
        return Health(OK if used else ERROR, using, values)

    def _watch_file(self) -> None:
        if self._file is None:
            return
        try:
            facts = self._file.stat()
            version: tuple[int, ...] = facts.st_mtime_ns, facts.st_ctime_ns, facts.st_ino, facts.st_size
        except OSError:
            version = (0,)
        if version != self._version:
            self._version, source = version, str(self._file)
            try:
                self._admit(Offer(load_certificate(source), source))
                self._written = min(version[0], time.time_ns())
            except InputError as error:
                self.refuse(source, error)

    def _receive(self, message: Any, _waited: int) -> None:
        self._watch_file()
        source, latest = self._topic.topic, self.pending or self.in_use
        try:
            certificate = parse_certificate(message.data if isinstance(message, String) else "", source)
            if latest and latest.certificate.digest == certificate.digest:
                self._clear(source)
            elif objection := self._objection(certificate, latest):
                raise InputError(f"{Offer(certificate, source)}: {objection}")
            else:
                self._admit(Offer(certificate, source))
        except InputError as error:
            self.refuse(source, error)

    def _objection(self, certificate: Certificate, latest: Offer | None) -> str:
        """Why a valid certificate from the topic may not replace the latest, or nothing."""
        if self._accept == "never":
            return "`accept` is never"
        if self._accept == "same_spec" and latest is None and self._file:
            return "`accept` is same_spec, and no certificate has been loaded from the file to compare it with"
        if self._accept == "same_spec" and latest and (keys := differences(certificate, latest.certificate)):
            return f"`accept` is same_spec, and its spec differs in {', '.join(f'`{key}`' for key in keys)}"
        # The topic is latched, so a monitor that starts or resubscribes can receive an old certificate.
        if 0 < self._topic.sent < self._written:
            return f"it was published before {self._file} was written"
        return ""

    def _admit(self, offer: Offer) -> None:
        channels_of(offer.certificate.spec)
        known = self.in_use and self.in_use.certificate.digest == offer.certificate.digest
        self.pending = None if known else offer
        self._clear(offer.source)

    def _clear(self, source: str) -> None:
        self._refusals.pop(source, None)
        self._node.say(f"refusal of {source}", OK, "")
