# Fits a model to survey.train, filters survey.test, and says whether the model can be believed.
defaults:
  - _self_
  - estimator: pf
  - model: case1

model: {}
estimator: {}
correlated: true  # pf allows for errors that are correlated in time; false is the paper's filter
widening: 1.5  # with correlated, multiplies the variance of the readings that pf assumes
runs: 16  # independent particle filters, whose estimates are averaged
seed: 0
threads: null  # all cores
floor_plan: null  # a PNG or JPEG picture to draw behind
floor_extent: null  # [left,right,bottom,top]: the x and y of its edges
config_dir: null  # a folder whose model/*.yaml add models
out: null  # the result folder; by default a new one under runs/
