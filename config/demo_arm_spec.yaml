# The demo's arm takes a load of 0.2 to 1 kg from one place on a table to another, and goes home.
name: arm
property: safety
horizon: 5.5
confidence: 0.999
state:
  base: {topic: joint_states, field: "position[base]", unit: rad}
  height:   # of the tool above the table, from the lengths of the links
    expr: "0.1 - 0.4 * sin(shoulder) - 0.35 * sin(shoulder + elbow) - 0.12 * sin(shoulder + elbow + wrist)"
    unit: m
  shoulder: {topic: joint_states, field: "position[shoulder]", unit: rad}
  elbow: {topic: joint_states, field: "position[elbow]", unit: rad}
  wrist: {topic: joint_states, field: "position[wrist]", unit: rad}
  base_speed: {topic: joint_states, field: "velocity[base]", unit: rad/s}
  shoulder_speed: {topic: joint_states, field: "velocity[shoulder]", unit: rad/s}
  elbow_speed: {topic: joint_states, field: "velocity[elbow]", unit: rad/s}
  wrist_speed: {topic: joint_states, field: "velocity[wrist]", unit: rad/s}
  base_effort: {topic: joint_states, field: "effort[base]", unit: N m}
  shoulder_effort: {topic: joint_states, field: "effort[shoulder]", unit: N m}
  elbow_effort: {topic: joint_states, field: "effort[elbow]", unit: N m}
  wrist_effort: {topic: joint_states, field: "effort[wrist]", unit: N m}
domain:
  base: [-1, 1]
  height: [-0.1, 0.5]
  shoulder: [-2, 0.5]
  elbow: [0, 2.5]
  wrist: [0, 2.5]
  base_speed: [-4, 4]
  shoulder_speed: [-4, 4]
  elbow_speed: [-4, 4]
  wrist_speed: [-4, 4]
  base_effort: [-40, 40]
  shoulder_effort: [-60, 60]
  elbow_effort: [-40, 40]
  wrist_effort: [-15, 15]
initial: {name: home, box: {base: [-0.05, 0.05], height: [0.27, 0.33]}}
unsafe: {name: table, box: {height: [-.inf, 0]}}
episodes: {start: departure}
