"""The demo's arm: it works over a table, has brakes, and one of its motors can fade. It needs the `mujoco` extra."""

from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from trajcert.demo.arm.model import JOINTS, Arm
from trajcert.errors import InputError, nearest
from trajcert.spec.base import Array

TABLE = 0.2
"""The height of the table's top above the arm's foot, in metres."""
LOADED = ("shoulder", "elbow")
"""The joints that hold the arm up. The base turns about the vertical, and the hand hangs straight down."""
FADE_SECONDS, BRAKE_SECONDS = 0.5, 0.06
"""How long a failing motor takes to lose its torque, and the brakes to close."""
_TORQUE_LIMITS, _BRAKE_TORQUES = np.array([40.0, 60.0, 40.0, 15.0]), np.array([50.0, 80.0, 50.0, 20.0])
_LAST_STRENGTH = 0.01


class TableArm(Arm):
    """One cycle of pick and place. If `weak` names a joint, its motor starts to fade while the arm carries the load."""

    name, horizon = "table_arm", 6.4
    usual: ClassVar[ArrayLike] = ((0.0, 0.45, TABLE + 0.3), (-0.6, 0.6, TABLE + 0.05), (0.6, 0.6, TABLE + 0.05))
    spread: ClassVar[ArrayLike] = ((0, 0, 0), (0.06, 0.02, 0.005), (0.06, 0.02, 0.005))

    def __init__(self, rng: np.random.Generator, weak: str | None = None) -> None:
        if weak is not None and weak not in JOINTS:
            raise InputError(f"The arm has no joint `{weak}`. {nearest(weak, JOINTS)}")
        super().__init__(rng)
        self._weak = None if weak is None else JOINTS.index(weak)
        self._gains = self.model.actuator_gainprm.copy(), self.model.actuator_biasprm.copy()
        self.model.actuator_forcelimited[:] = True
        self._power(self._strength)
        self._brakes_close = np.inf

    def start(self) -> tuple[float, float]:
        """The motor fails between the lift and the end of the swing, while the load is held."""
        super().start()
        return self._times[4], self._times[6]

    @property
    def done(self) -> bool:
        """Every cycle is as long, and ends with a wait at home."""
        return self.time >= self.horizon

    @property
    def failing(self) -> bool:
        """Whether a motor has begun to fade."""
        return self._weak is not None and self.time >= self.fault.onset

    @property
    def load(self) -> float:
        """The mass that this cycle moves, in kilograms."""
        return float(self._load)

    @property
    def height(self) -> float:
        """The tool's true height above the table. Nothing collides, so it can be negative."""
        return float(self.data.site_xpos[0, 2]) - TABLE

    def stop(self) -> None:
        """Close the brakes and cut the motors, BRAKE_SECONDS from now and for the rest of the cycle."""
        self._brakes_close = min(self._brakes_close, self.time + BRAKE_SECONDS)

    def move(self, command: tuple[Array, bool]) -> None:
        if self.time >= self._brakes_close:
            self._power(np.zeros(len(JOINTS)))
            self.model.dof_frictionloss[:] = _BRAKE_TORQUES
            self.model.opt.noslip_iterations = 10  # Without it, MuJoCo's dry friction creeps.
            command = command[0], self._carried > self._load / 2  # The gripper keeps what it holds.
        elif self._weak is not None:
            faded = (self.time - self.fault.onset) / FADE_SECONDS
            self._strength[self._weak] = np.clip(1 - faded, _LAST_STRENGTH, 1)
            self._power(self._strength)
        super().move(command)

    def _power(self, shares: Array) -> None:
        """Let each motor give this share of the torque that its drive asks for."""
        model, share = self.model, shares[:, None]
        model.actuator_gainprm[:], model.actuator_biasprm[:] = (share * gain for gain in self._gains)
        model.actuator_forcerange[:] = share * np.outer(_TORQUE_LIMITS, (-1, 1))
