# The defaults of `gpbounds run`. Each model sets its own estimator, bound, runs and steps.
defaults:
  - _self_
  - estimator: pf
  - bound: pcrb
  - model: case3

model: {}
estimator: {}
bound: {}
runs: 1000
steps: 30
seed: 0
threads: null  # all cores
config_dir: null  # a folder whose model/*.yaml add models
out: null  # a new folder under runs/
