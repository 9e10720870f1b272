# The paper's spiral circles in on a goal, past an unsafe set.
name: spiral
property: reach_while_avoid
conditions: stepwise
period: 0.1
horizon: 10
max_gap: 5   # A busy machine may hold up the simulator for seconds.
confidence: 0.99999
state:
  x1: {topic: state, field: point.x}
  x2: {topic: state, field: point.y}
domain: {x1: [-5, 5], x2: [-5, 5]}
initial: {box: {x1: [-1, 1], x2: [4, 4.5]}}
goal: {ball: {center: {x1: 0, x2: 0}, radius: 1}}
unsafe: {box: {x1: [-5, -4.5], x2: [-1, 1]}}
episodes: {start: departure}
synthesis: {learner: subgradient}
