model:
  name: python
  file: /HOME/model.py
  args: {}
estimator:
  ekf:
    gate: null
  wary:
    use: ukf
    alpha: 1.0
    beta: 2.0
    kappa: 0.0
    gate: null
    model:
      args:
        r: 4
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
