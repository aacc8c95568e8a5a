# Finds the parameters under which a recorded log is most likely, and checks the fitted model.
defaults:
  - _self_
  - estimator: none
  - model: python

model: {}
estimator: {}
free: null  # the arguments of build to fit, such as [q,r]; they start from +model.args.q, or its default
limits: {}  # [low,high]; without them, what starts above 0 stays above 0
seed: 0
compile: true  # false calls the model's functions as they are written
config_dir: null  # a folder whose model/*.yaml add models
out: null  # the result folder; by default a new one under runs/
