# A UR5e under ros2_control moves from its home pose to a bin.
# Joints are read by name, so their order in the message does not matter. If you set a tf_prefix, add it to the names.
name: pick
property: reach_while_avoid
horizon: 8.0
confidence: 0.999
max_gap: 0.2
state:
  pan: {topic: joint_states, field: "position[shoulder_pan_joint]", unit: rad}
  lift: {topic: joint_states, field: "position[shoulder_lift_joint]", unit: rad}
  elbow: {topic: joint_states, field: "position[elbow_joint]", unit: rad}
  pan_rate: {topic: joint_states, field: "velocity[shoulder_pan_joint]", unit: rad/s}
  # The wrist's height above the base, from the lengths of the UR5e's links.
  height: {expr: "0.1625 - 0.425 * sin(lift) - 0.3922 * sin(lift + elbow)", unit: m}
domain: {pan: [-3.2, 3.2], lift: [-3.2, 0.5], elbow: [-3.2, 3.2], pan_rate: [-3, 3], height: [-0.7, 1.1]}
initial: {ball: {center: {pan: 0, lift: -1.57, elbow: 1.57}, radius: 0.1}}
goal: {ball: {center: {pan: 1.5, lift: -1.0, elbow: 1.2}, radius: 0.15}}
unsafe:
  union:
    - {name: table, inequality: "height <= 0.1"}
    - {name: too fast, inequality: "abs(pan_rate) >= 2"}
# A std_msgs/Bool of yours, true during a cycle. If you have none, write `start: departure`.
episodes: {start: {topic: cycle_running}}
