model:
  name: gm
  mixture: 1
  separation: 1.0
  gain: printed
  weights: null
  means: null
  variances: null
estimator:
  kf:
    gate: null
bound:
  pcrb:
    prediction: 0
    smoothing: false
    along_track: false
  best:
    tolerance: 0.05
    effort: 1.0
runs: 128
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
