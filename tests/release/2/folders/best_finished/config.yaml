model:
  name: python
  file: /HOME/model.py
  args: {}
estimator:
  ekf: {}
bound:
  best:
    tolerance: 0.05
    effort: 1.0
runs: 300
precision: null
steps: 3
seed: 0
threads: null
compile: true
config_dir: null
out: null
