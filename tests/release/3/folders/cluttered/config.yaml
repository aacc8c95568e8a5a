model:
  name: python
  file: /HOME/clutter.py
  args: {}
estimator:
  pda:
    gate_probability: 0.99
    association: pda
bound:
  pcrb:
    prediction: 0
    smoothing: false
    along_track: false
runs: 60
precision: null
steps: 3
percentiles: []
accuracy: null
budget: false
lost_distance: 3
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
