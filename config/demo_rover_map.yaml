# The hall of the demo's rover: 12 by 8.4 m, with two pillars.
image: demo_rover_map.pgm
mode: trinary
resolution: 0.3
origin: [0.0, 0.0, 0.0]
negate: 0
occupied_thresh: 0.65
free_thresh: 0.196
