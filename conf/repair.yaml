# Fits a model to a recorded log, and adds the error terms that make its claimed errors come true.
defaults:
  - _self_
  - estimator: none
  - model: python

model: {}
estimator: {}
free: null  # the arguments of build to fit, such as [q,r]; list all its noises
limits: {}  # [low,high]; without them, what starts above 0 stays above 0
effort: 3  # the limit of the search, in about minutes; it is counted, so that a repair repeats
seed: 0
compile: true  # false calls the model's functions as they are written
config_dir: null  # a folder whose model/*.yaml add models
out: null  # the result folder; by default a new one under runs/
