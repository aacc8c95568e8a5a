# The defaults of `gpbounds run`. Each model sets its own estimator, bound, runs and steps.
defaults:
  - _self_
  - estimator: pf
  - bound: pcrb
  - executor: threads
  - model: case3

model: {}
estimator: {}
bound: {}
executor: {}
runs: 1000
precision: null  # stop before `runs` once all relative standard errors are below it
steps: 30
seed: 0
threads: null  # all cores
compile: true  # false calls the model's functions as they are written
config_dir: null  # a folder whose model/*.yaml add models
out: null  # a new folder under runs/
