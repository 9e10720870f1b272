image: map.pgm
resolution: 1.0
origin: [0, -2, 0]
negate: 0
occupied_thresh: 0.65
free_thresh: 0.196
