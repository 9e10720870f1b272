"""The controller of the demo's robot, as a node. It knows nothing of certificates."""

from trajcert.nodes.base import BaseNode
from trajcert.nodes.demo.robots import role_of


class Controller(BaseNode):
    """Answers the robot's messages with commands."""

    TICK = 0.2

    def __init__(self) -> None:
        super().__init__("controller")
        role_of(self).controller(self)
