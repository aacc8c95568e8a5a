model:
  name: python
  file: /HOME/model.py
  args:
    r: 1.0000000000000002
estimator:
  ekf:
    gate: null
bound: {}
runs: 200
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
  source: ekf
seed: 0
threads: null
compile: true
config_dir: null
out: null
vary:
  model.args.r:
  - 0.1
  - 10
target: 0.8
