model:
  name: python
  file: /HOME/model.py
  args: {}
estimator:
  file:
    path: /HOME/estimates.csv
bound:
  pcrb:
    prediction: 0
    smoothing: false
    along_track: false
runs: 60
precision: null
steps: 3
seed: 0
threads: null
compile: true
config_dir: null
out: null
