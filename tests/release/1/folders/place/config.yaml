model:
  start: null
  position_std: 1.0
  motion:
    sigma_w: null
    velocity_std: 0.5
  radio:
    distance_floor: 0.3
  name: case0
keep: 3
add: null
cell: null
floor_plan: null
floor_extent: null
config_dir: null
out: null
survey:
  train: /HOME/walks/*
  test: null
  beacons: /HOME/nodes.csv
  columns: null
  floor: -150
  gap: null
  time_unit: null
