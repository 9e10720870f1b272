# A hall of 10 by 5 m with a pillar: it stands in for your own map in nav2_spec.yaml.
image: nav2_map.pgm
mode: trinary
resolution: 0.5
origin: [0.0, 0.0, 0.0]
negate: 0
occupied_thresh: 0.65
free_thresh: 0.196
