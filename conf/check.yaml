# Tests whether a model can be believed, given a recorded log, and tells what is off if not.
defaults:
  - _self_
  - estimator: none
  - model: python

model: {}
estimator: {}
seed: 0
compile: true  # false calls the model's functions as they are written
config_dir: null  # a folder whose model/*.yaml add models
out: null  # the result folder; by default a new one under runs/
