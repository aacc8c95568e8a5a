model:
  name: python
  file: /HOME/model.py
  args: {}
estimator:
  file:
    path: /HOME/estimates.csv
    simulated: /HOME/tracks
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
