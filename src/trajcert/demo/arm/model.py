"""A four-joint arm in MuJoCo that picks up a load and places it. It needs the `mujoco` extra."""

import bisect
import math
from typing import Any, ClassVar

import mujoco
import numpy as np
from numpy.typing import ArrayLike

from trajcert.demo.machine import Machine, Sensor, Topic
from trajcert.spec.base import Array

JOINTS = ("base", "shoulder", "elbow", "wrist")
SHOULDER_HEIGHT, UPPER_ARM, FOREARM, HAND = 0.3, 0.4, 0.35, 0.12
OPEN, HAND_MASS, SUBSTEPS = 0.08, 0.3, 4
MODEL = f"""
<mujoco model="arm">
  <option timestep="0.005" integrator="implicitfast"><flag contact="disable"/></option>
  <default>
    <joint axis="0 1 0" damping="1" armature="0.08" frictionloss="0.3"/>
    <geom type="capsule" size="0.035"/>
  </default>
  <worldbody>
    <body>
      <joint name="base" axis="0 0 1"/><geom fromto="0 0 0 0 0 {SHOULDER_HEIGHT}" mass="3"/>
      <body pos="0 0 {SHOULDER_HEIGHT}">
        <joint name="shoulder"/><geom fromto="0 0 0 {UPPER_ARM} 0 0" mass="2"/>
        <body pos="{UPPER_ARM} 0 0">
          <joint name="elbow"/><geom fromto="0 0 0 {FOREARM} 0 0" mass="1.2"/>
          <body pos="{FOREARM} 0 0">
            <joint name="wrist"/><geom fromto="0 0 0 {HAND} 0 0" mass="0.4"/>
            <body name="hand" pos="{HAND} 0 0"><geom type="sphere" mass="{HAND_MASS}"/><site name="tool"/></body>
          </body>
        </body>
      </body>
    </body>
  </worldbody>
  <actuator>
    <position joint="base" kp="500" kv="40"/><position joint="shoulder" kp="900" kv="60"/>
    <position joint="elbow" kp="500" kv="30"/><position joint="wrist" kp="100" kv="6"/>
  </actuator>
  <sensor><force site="tool"/></sensor>
</mujoco>
"""


def joint_angles(bearing: float, reach: float, height: float) -> Array:
    """The joint angles that put the tool, pointing down, at a place in cylindrical coordinates."""
    rise = height + HAND - SHOULDER_HEIGHT
    elbow = math.acos((reach**2 + rise**2 - UPPER_ARM**2 - FOREARM**2) / (2 * UPPER_ARM * FOREARM))
    shoulder = -math.atan2(rise, reach) - math.atan2(FOREARM * math.sin(elbow), UPPER_ARM + FOREARM * math.cos(elbow))
    return np.array([bearing, shoulder, elbow, math.pi / 2 - shoulder - elbow])


class Arm(Machine):
    """Pick and place, between poses that vary a little. The load weighs 0.2 to 1 kg."""

    name, period, horizon, longest_lag = "arm", 0.02, 8.0, 0.25
    usual: ClassVar[ArrayLike] = ((0.0, 0.4, 0.38), (-0.8, 0.48, 0.13), (0.8, 0.48, 0.15))
    """The tool's home, and where it picks and places: each a bearing (rad), a reach (m) and a height (m)."""
    spread: ClassVar[ArrayLike] = (0.06, 0.02, 0.005)
    """How far those vary either way."""
    sensors = (
        *(Sensor(joint, "rad", (-3.2, 3.2), 0.0003, 0.1, resolution=math.tau / 16384) for joint in JOINTS),
        *(Sensor(f"{joint}_speed", "rad/s", (-6, 6), 0.01, 0.3) for joint in JOINTS),
        *(
            Sensor(f"{joint}_effort", "N m", (-top, top), top / 500, top / 20, resolution=0.01)
            for joint, top in zip(JOINTS, (40, 60, 40, 15), strict=True)
        ),
        *(Sensor(f"tool_{axis}", "m", (-1, 1), 0.001, 0.06) for axis in "xyz"),
        Sensor("tool_force", "N", (-20, 40), 0.15, 4.0),
        Sensor("gripper", "m", (-0.02, 0.1), resolution=0.001),
    )
    topics = (
        Topic(range(12), jitter=0.003),
        Topic(range(12, 16), every=2, jitter=0.01),
        Topic((16,), every=5, jitter=0.02),
    )
    sets: ClassVar[dict[str, Any]] = {
        "initial": {"box": {"tool_x": [0.1, 0.7], "tool_y": [-0.5, 0.5], "tool_z": [0.2, 0.6]}},
        "unsafe": {"box": {"tool_z": [-1, -0.05]}},
    }

    def start(self) -> tuple[float, float]:
        rng = self.rng
        home, pick, place = np.array(self.usual) + rng.uniform(-1, 1, (3, 3)) * np.array(self.spread)
        up = np.array([0, 0, 0.15])
        poses = [home, home, pick + up, pick, pick, pick + up, place + up, place, place, place + up, home]
        self._poses = [joint_angles(*pose) for pose in poses]
        swings = np.abs(np.diff(self._poses, axis=0)).max(axis=1)
        seconds = (0.35 + 0.5 * swings) * rng.uniform(0.95, 1.05)
        seconds[0] = rng.uniform(0.1, 0.4)
        self._times = [0.0, *np.cumsum(seconds).tolist()]
        self._load, self._width = rng.uniform((0.2, 0.03), (1.0, 0.05)).tolist()
        self._progress, self._gripper, self._carried = 0.0, OPEN, 0.0

        self.model = mujoco.MjModel.from_xml_string(MODEL)
        self.model.dof_damping[:] *= rng.uniform(0.8, 1.2, 4)
        self.model.dof_frictionloss[:] *= rng.uniform(0.8, 1.2, 4)
        self.data = mujoco.MjData(self.model)
        self.data.qpos[:] = self._poses[0]
        mujoco.mj_forward(self.model, self.data)
        self._trim = self.data.qfrc_bias / self.model.actuator_gainprm[:, 0]
        self.data.ctrl[:] = self._poses[0] + self._trim
        mujoco.mj_forward(self.model, self.data)
        self._hand, self._strength = self.model.body("hand").id, np.ones(4)
        return 0.8, self._times[6]

    @property
    def done(self) -> bool:
        return super().done or self._progress > self._times[-1] + 0.2

    def truth(self) -> Array:
        data = self.data
        efforts = data.actuator_force / self._strength  # A drive infers effort from current, which a weak one raises.
        return np.concatenate([data.qpos, data.qvel, efforts, data.site_xpos[0], [-data.sensordata[0], self._gripper]])

    def control(self, reading: list[float]) -> tuple[Array, bool]:
        self._progress += 0.0 if self.suffers("robot_freeze") else self.period
        leg = min(bisect.bisect(self._times, self._progress), len(self._times) - 1)
        share = min(1.0, (self._progress - self._times[leg - 1]) / (self._times[leg] - self._times[leg - 1]))
        blend = share**3 * (10 - 15 * share + 6 * share**2)
        target = self._poses[leg - 1] + blend * (self._poses[leg] - self._poses[leg - 1])
        error = target - reading[:4]
        self._trim += 1.5 * error * self.period
        return target + 0.3 * error + self._trim, 4 <= leg < 8

    def move(self, command: tuple[Array, bool]) -> None:
        self.data.ctrl[:], closed = command
        stroke = 0.2 * self.period
        self._gripper = min(OPEN, max(self._width, self._gripper + (-stroke if closed else stroke)))
        self._carried += 0.3 * (self._load * (self._gripper == self._width) - self._carried)
        self.model.body_mass[self._hand] = HAND_MASS + self._carried
        if (weak := self.suffers("weak")) and self._strength.min() == 1:
            joint = int((self.fault.direction / math.tau + 0.5) * 3)
            self._strength[joint] = 1 - 0.6 * weak
            self.model.actuator_gainprm[joint] *= self._strength[joint]
            self.model.actuator_biasprm[joint] *= self._strength[joint]
        if self.fault.kind == "bump":
            push, angle = 25 * self.suffers("bump"), self.fault.direction
            self.data.xfrc_applied[self._hand, :2] = push * math.cos(angle), push * math.sin(angle)
        mujoco.mj_step(self.model, self.data, SUBSTEPS)


class WideArm(Arm):
    """The same task, between poses anywhere on two large tables."""

    name, horizon, spread = "arm_wide", 9.5, (0.6, 0.13, 0.08)
