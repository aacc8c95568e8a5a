model:
  name: python
  file: /HOME/model.py
  args: {}
estimator:
  ekf:
    gate: null
bound: {}
runs: 200
precision: null
steps: 2
percentiles:
- 50
- 90
accuracy: 1
budget: true
lost_distance: null
report:
  component: null
  step: last
  metric: null
  source: null
seed: 0
threads: null
compile: true
config_dir: null
out: null
