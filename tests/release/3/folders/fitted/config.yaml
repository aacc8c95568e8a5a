model:
  name: python
  file: /HOME/gauge.py
  args: {}
estimator: {}
free:
- q
- r
limits:
  q:
  - 0
  - 50
seed: 0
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
