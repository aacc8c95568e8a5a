model:
  name: growth
  alpha: 1.0
  beta: 5.0
  gamma: 8.0
  kappa: 0.05
  q: 1.0
  r: 1.0
  p0: 1.0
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
runs: 600
precision: null
steps: 3
percentiles:
- 50
- 90
accuracy: 1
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
