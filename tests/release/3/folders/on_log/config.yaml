model:
  name: python
  file: /HOME/gauge.py
  args:
    q: 0.4687655649027964
    r: 2.808533623882844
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
steps: null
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
log:
  file: /HOME/gauge.csv
  y: level
  truth:
    x: 'true'
  valid: null
  missing: -999
  first_step: 1
  sheet: null
  encoding: null
checked_by: null
