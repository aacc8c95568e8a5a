model:
  start: null
  position_std: 1.0
  motion:
    sigma_w: null
    velocity_std: 0.5
  radio:
    distance_floor: 0.3
  name: case0
forecast: true
accuracy: 1.0
cell: 2
reach: 2.0
threads: null
floor_plan: null
floor_extent: null
config_dir: null
out: null
survey:
  train: /HOME/walks/*
  test: null
  beacons: /HOME/nodes.csv
  truth: null
  use: null
  header:
    time: null
    x: null
    y: null
    z: null
    position: null
    beacon: null
    rss: null
    range: null
    device: null
    node_x: null
    node_y: null
    node_z: null
  where: {}
  sheet: null
  encoding: null
  most_nodes: null
  rss_scale: 1
  rss_offset: 0
  length_unit: null
  range_unit: null
  range_std: null
  area: null
  columns: null
  truth_columns: null
  floor: -150
  gap: null
  time_unit: null
