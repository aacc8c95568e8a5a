model:
  name: linear
  F:
  - - 1
    - 1
  - - 0
    - 1
  Q:
  - - 0.02
    - 0.03
  - - 0.03
    - 0.06
  H:
  - - 1
    - 0
  R: 0.1
  m0: null
  P0: null
  states: null
estimator:
  kf:
    gate: null
bound:
  pcrb:
    prediction: 0
    smoothing: false
    along_track: false
runs: 40
precision: null
steps: 2
percentiles: []
accuracy: null
budget: false
lost_distance: null
report:
  component: null
  step: null
  metric: null
  source: null
seed: 0
threads: null
compile: true
config_dir: null
out: null
