# The demo robot drives past a round obstacle to a goal.
name: demo
property: reach_while_avoid
horizon: 15.0
confidence: 0.999
state:
  x: {topic: /odom, field: pose.pose.position.x, unit: m}
  y: {topic: /odom, field: pose.pose.position.y, unit: m}
  speed: {topic: /odom, field: twist.twist.linear.x, unit: m/s}
  heading: {topic: /odom, field: pose.pose.orientation, as: yaw, unit: rad}
domain: {x: [-3, 3], y: [-2, 2], speed: [-1, 1], heading: [-3.2, 3.2]}
initial: {box: {x: [-2.25, -1.75], y: [-0.35, 0.35]}}
goal: {ball: {center: {x: 2, y: 0}, radius: 0.35}}
unsafe: {ball: {center: {x: 0, y: 0}, radius: 0.45}}
episodes: {start: initial_set}
