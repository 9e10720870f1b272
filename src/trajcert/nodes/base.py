"""What the nodes share: parameters, services, QoS and diagnostics."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rcl_interfaces.msg import ParameterDescriptor
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from std_srvs.srv import Trigger

from trajcert.errors import InputError
from trajcert.nodes.distro import events

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
OK, WARN, ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR
Value = TypeVar("Value", str, int, float, bool)


class Health(NamedTuple):
    """One status of a DiagnosticArray."""

    level: bytes
    message: str
    values: dict[str, Any]


class BaseNode(Node):
    """A node that the loop in `main` ticks in real time, whatever /clock does."""

    TICK = 0.02

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.next_tick = 0.0
        self.exit_status: int | None = None
        self._diagnostics: Any = None
        self._reported: tuple[list[bytes], float] = ([], 0.0)
        self._said: dict[str, str] = {}

    def tick(self) -> None:
        """Called every TICK seconds."""

    def close(self) -> None:
        """Called once, before the node is destroyed."""

    def setting(self, name: str, default: Value, description: str) -> Value:
        """Declare a read-only parameter, and return its value."""
        descriptor = ParameterDescriptor(description=description, read_only=True, dynamic_typing=True)
        value = self.declare_parameter(name, default, descriptor).value
        kind = type(default)
        if type(value) is not kind and not (type(value) is int and kind in (float, str)):
            raise InputError(f"The parameter `{name}` must be of type {kind.__name__}, not `{value}`. {description}")
        if not isinstance(value, str) and not value >= 0:
            raise InputError(f"The parameter `{name}` must be 0 or more, not {value}. {description}")
        return kind(value)

    def option(self, name: str, choices: tuple[str, ...], description: str) -> str:
        """Declare a parameter that is one of some words. The first is the default."""
        description = f"{description} One of: {', '.join(choices)}."
        if (value := self.setting(name, choices[0], description)) not in choices:
            raise InputError(f"The parameter `{name}` cannot be `{value}`. {description}")
        return value

    def path(self, name: str, description: str) -> Path:
        """Declare a path that must be given."""
        if not (text := self.setting(name, "", description)):
            raise InputError(f"The parameter `{name}` is missing: pass `--ros-args -p {name}:=PATH`. {description}")
        return Path(text).expanduser().absolute()

    def publisher(self, kind: type, topic: str, qos: QoSProfile | int) -> Any:
        """A publisher without QoS event handlers, each of which would lengthen every wait of the executor."""
        return self.create_publisher(
            kind, topic, qos, event_callbacks=events.PublisherEventCallbacks(use_default_callbacks=False)
        )

    def trigger(self, name: str, action: Callable[[], tuple[bool, str]]) -> None:
        """Offer a Trigger service. `action` returns its success and its message."""

        def serve(_: Any, response: Any) -> Any:
            response.success, response.message = action()
            return response

        self.create_service(Trigger, name, serve)

    def say(self, subject: str, level: bytes, message: str) -> None:
        """Log a message, unless it is the last one logged on that subject."""
        if self._said.get(subject, "") != message:
            self._said[subject], log = message, self.get_logger()
            # rclpy ties a severity to each line that logs.
            if message and level == OK:
                log.info(message)
            elif message and level == WARN:
                log.warning(message)
            elif message:
                log.error(message)

    def statuses(self, parts: dict[str, Health]) -> DiagnosticArray:
        """A DiagnosticArray. Each part's name follows the node's; the main part's is empty."""
        array = DiagnosticArray()
        array.header.stamp = self.get_clock().now().to_msg()
        node = self.get_fully_qualified_name()
        for part, (level, message, values) in parts.items():
            pairs = [KeyValue(key=key, value=_text(value)) for key, value in values.items()]
            name = f"{node}: {part}" if part else node
            array.status.append(
                DiagnosticStatus(level=level, name=name, message=_text(message), hardware_id=node, values=pairs)
            )
        return array

    def diagnose(self, parts: dict[str, Health], now: bool = False) -> None:
        """Publish on /diagnostics: at once if a level has changed, and else once a second."""
        levels = [health.level for health in parts.values()]
        if now or levels != self._reported[0] or time.monotonic() >= self._reported[1] + 1:
            self._diagnostics = self._diagnostics or self.publisher(DiagnosticArray, "/diagnostics", 10)
            self._diagnostics.publish(self.statuses(parts))
            self._reported = levels, time.monotonic()


def _text(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return "" if value is None else str(value).encode(errors="backslashreplace").decode()
