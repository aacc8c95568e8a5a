model:
  name: python
  file: /HOME/model.py
  args: {}
estimator:
  ekf:
    gate: null
bound:
  best:
    tolerance: 0.05
    effort: 1.0
runs: 300
precision: null
steps: 3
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
