"""The controller of the demo's robot, as a node. It knows nothing of certificates."""

from trajcert.demo.robots import role_of
from trajcert.errors import InputError
from trajcert.nodes.base import BaseNode


class Controller(BaseNode):
    """Answers the robot's messages with commands."""

    TICK = 0.2

    def __init__(self) -> None:
        super().__init__("controller")
        if (connect := role_of(self).controller) is None:
            raise InputError("This robot's controller is built into its simulator, so it needs no node.")
        connect(self)
