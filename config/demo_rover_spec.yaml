# The demo's rover drives from its dock to a goal anywhere in a hall. A cart that is not on the map often stands in its way.
name: rover
property: reach_while_avoid
horizon: 25.0
confidence: 0.999
state:
  x: {frame: base_link, in: map, field: translation.x, unit: m}
  y: {frame: base_link, in: map, field: translation.y, unit: m}
  cos_heading: {frame: base_link, in: map, field: rotation, as: cos_yaw}
  sin_heading: {frame: base_link, in: map, field: rotation, as: sin_yaw}
  speed: {topic: odom, field: twist.twist.linear.x, unit: m/s}
  turn_rate: {topic: odom, field: twist.twist.angular.z, unit: rad/s}
  nearest_range: {topic: scan, field: ranges, as: min, unit: m}
  goal_x: {topic: goal_pose, field: pose.position.x, hold: true, unit: m}
  goal_y: {topic: goal_pose, field: pose.position.y, hold: true, unit: m}
  to_goal: {expr: "hypot(goal_x - x, goal_y - y)", unit: m}
domain:
  x: [0, 12]
  y: [0, 8.4]
  cos_heading: [-1.2, 1.2]
  sin_heading: [-1.2, 1.2]
  speed: [-0.2, 1.1]   # Its controller asks for 0 to 0.8. Leaving the domain is a violation, whatever was learned.
  turn_rate: [-2.5, 2.5]
  nearest_range: [0, 3.5]
  goal_x: [0, 12]
  goal_y: [0, 8.4]
  to_goal: [-1, 15]
initial: {name: dock, box: {x: [5.6, 6.4], y: [3.8, 4.6]}}
goal: {inequality: "to_goal <= 0.4"}
unsafe:
  union:   # 0.2 m is the rover's radius
    - {name: walls, map: {file: demo_rover_map.yaml, axes: [x, y], inflate: 0.2}}
    - {name: contact, box: {nearest_range: [-.inf, 0.2]}}
episodes: {start: {action: navigate_to_pose}, preempt: continue}
