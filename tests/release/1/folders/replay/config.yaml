model:
  start: null
  position_std: 1.0
  motion:
    sigma_w: null
    velocity_std: 0.5
  radio:
    distance_floor: 0.3
  name: case0
estimator:
  pf:
    particles: 200
    resampling: systematic
    threshold: 0.6666666666666666
correlated: true
widening: 1.5
runs: 1
seed: 0
threads: null
floor_plan: null
floor_extent: null
config_dir: null
out: null
survey:
  train: /HOME/walks/*
  test: /HOME/check.csv
  beacons: /HOME/nodes.csv
  columns: null
  floor: -150
  gap: null
  time_unit: null
