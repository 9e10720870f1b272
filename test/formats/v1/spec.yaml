name: every key of version 1
property: reach_while_avoid
horizon: 3.0
confidence: 0.9
conditions: envelope
period: 0.25
max_gap: 0.6
state:
  x: {topic: odom, field: pose.pose.position.x, column: east}
  y: {frame: base_link, in: map, field: translation.y}
domain: {x: [-1, 5], y: [-2, 2]}
initial: {box: {x: [-0.2, 0.2], y: [-0.2, 0.2]}}
goal: {intersection: [{inequality: "x >= 3.5"}, {outside: {box: {y: [0.5, .inf]}}}]}
unsafe:
  union:
    - ball: {center: {x: 2, y: 1.2}, radius: 0.4}
    - polygon: {axes: [x, y], points: [[3, 1], [4, 1], [3.5, 2]]}
    - map: {file: map.yaml, axes: [x, y], inflate: 0.1, unknown: free}
time: header
table: {time: t, episode: episode, time_scale: 1}
message_paths: [msg]
episodes: {start: {topic: running}}
synthesis: {seed: 3, learner: tube, warmup: 2, risk_budget: 0.5, hidden: [4]}
