# An arm moves from its home pose to a bin. Joints are read by name, so their order in the message does not matter.
name: pick
property: reach_while_avoid
horizon: 8.0
confidence: 0.999
max_gap: 0.2
state:
  pan: {topic: joint_states, field: "position[shoulder_pan_joint]"}
  lift: {topic: joint_states, field: "position[shoulder_lift_joint]"}
  elbow: {topic: joint_states, field: "position[elbow_joint]"}
  pan_rate: {topic: joint_states, field: "velocity[shoulder_pan_joint]"}
domain: {pan: [-3.2, 3.2], lift: [-3.2, 0.5], elbow: [-3.2, 3.2], pan_rate: [-3, 3]}
initial: {ball: {center: {pan: 0, lift: -1.57, elbow: 1.57}, radius: 0.1}}
goal: {ball: {center: {pan: 1.5, lift: -1.0, elbow: 1.2}, radius: 0.15}}
unsafe:
  union:
    - inequality: "0.16 - 0.425 * sin(lift) - 0.392 * sin(lift + elbow) <= 0.1"   # the wrist is near the table
    - inequality: "abs(pan_rate) >= 2"
episodes: {start: {topic: cycle_running}}   # a std_msgs/Bool of yours, true during a cycle
