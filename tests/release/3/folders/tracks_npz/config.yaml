model:
  name: python
  file: /HOME/model.py
  args: {}
estimator:
  pf:
    particles: 1000
    resampling: systematic
    threshold: 0.6666666666666666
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
