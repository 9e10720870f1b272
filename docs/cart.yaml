# The README's example: a cart drives along a rail to a target that differs in each run.
name: cart
property: safety     # the rule: keep out of `unsafe`
horizon: 4.0         # the time limit of a run, in seconds
confidence: 0.99
state:               # the table's columns to watch
  x: {unit: m}
  v: {unit: m/s}
  target: {unit: m, hold: true}   # an order, not a measurement
domain: {x: [-3, 3], v: [-4, 4], target: [-3, 3]}
initial: {box: {x: [-1, 1]}}
unsafe: {name: end stop, box: {x: [2.5, 3]}}
