# A Nav2 robot crosses a hall from its dock. Each goal of navigate_to_pose is a run.
# To record bags of it, pass --include-hidden-topics: the action's status is a hidden topic.
name: hall
property: reach_while_avoid
horizon: 60.0
confidence: 0.999
state:
  x: {frame: base_link, in: map, field: translation.x}
  y: {frame: base_link, in: map, field: translation.y}
  speed: {topic: odom, field: twist.twist.linear.x}
domain: {x: [0, 10], y: [0, 5], speed: [-0.6, 0.8]}
initial: {ball: {center: {x: 1.5, y: 2.5}, radius: 0.4}}
goal: {ball: {center: {x: 8.5, y: 2.5}, radius: 0.4}}
unsafe:
  map: {file: nav2_map.yaml, axes: [x, y], inflate: 0.22}   # your map, and your robot's radius
episodes: {start: {action: navigate_to_pose}}
