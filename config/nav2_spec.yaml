# A Nav2 robot drives to any goal in a hall. Each goal of navigate_to_pose is a run.
# The topics have no leading /, so they follow the robot's namespace, as Nav2's own do. Record them with
#   ros2 bag record --include-hidden-topics --regex '/(tf|tf_static|odom|scan|plan|navigate_to_pose(/_action/.*)?)$'
name: hall
property: reach_while_avoid
horizon: 60.0   # the longest trip that you accept, with its recoveries
confidence: 0.999
max_gap: 2.0    # also how long the first run waits for its plan
tf: {topic: tf, interpolate: true}
state:
  x: {frame: base_link, in: map, field: translation.x, unit: m}
  y: {frame: base_link, in: map, field: translation.y, unit: m}
  speed: {topic: odom, field: twist.twist.linear.x, unit: m/s}
  clearance: {topic: scan, field: ranges, as: min, unit: m}   # use a scan in which the robot does not see itself
  # An action's goal is on no topic, but the plan ends there, whoever sent the goal. If the goal is blocked, the plan
  # ends within the planner's `tolerance` of it. If all your goals go through goal_pose, as those of RViz's 2D Goal
  # Pose do, you can write {topic: goal_pose, field: pose.position.x, hold: true}.
  goal_x: {topic: plan, field: "poses[-1].pose.position.x", hold: true, unit: m}
  goal_y: {topic: plan, field: "poses[-1].pose.position.y", hold: true, unit: m}
  to_go: {expr: "hypot(x - goal_x, y - goal_y)", unit: m}
domain:
  x: [0, 10]
  y: [0, 5]
  speed: [-0.6, 0.8]
  clearance: [0, 13]   # beyond your lidar's range_max, which is its value when nothing is in range
  goal_x: [0, 10]
  goal_y: [0, 5]
  to_go: [-1, 12]      # starts below 0, since a run that touches the domain's edge fails
# Anywhere. Do not use `to_go` here: the plan comes a moment after a run starts, and until then the old goal is used.
initial: {box: {speed: [-0.5, 0.7]}}
goal: {box: {to_go: [0, 0.35]}}   # a little more than the goal checker's xy_goal_tolerance
unsafe:
  union:
    - {name: walls, map: {file: nav2_map.yaml, axes: [x, y], inflate: 0.22}}   # your map, and your robot's radius
    - {name: obstacle, box: {clearance: [0, 0.25]}}   # from the lidar, and above its range_min
# Nav2 reports a goal as aborted when another replaces it. With `continue` that is no failure, and the run goes on.
episodes: {start: {action: navigate_to_pose}, preempt: continue}
