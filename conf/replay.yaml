# Fits a model to survey.train, locates survey.test, and says whether the model can be believed.
defaults:
  - _self_
  - estimator: pf
  - model: case1

model: {}
estimator: {}
forecast: true  # hold out parts of the training data, to tell the error to expect
accuracy: 1.0  # metres; the share of the errors within it is reported
correlated: true  # pf allows for long tails and errors that drift; false is the paper's filter
tuned: true  # pf and fix take the maps and settings that do best on held-out training data
widening: 1.5  # multiplies the readings' variance; if tuned, 2/3 to 4 times this are tried
offset: null  # of the test device, in dB, or in metres for ranges alone; by default estimated
runs: 16  # independent particle filters, whose estimates are averaged
seed: 0
threads: null  # all cores
floor_plan: null  # a PNG or JPEG picture to draw behind
floor_extent: null  # [left,right,bottom,top]: the x and y of its edges
config_dir: null  # a folder whose model/*.yaml add models
out: null  # the result folder; by default a new one under runs/
