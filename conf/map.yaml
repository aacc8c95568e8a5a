# Maps the error to expect over the floor, beside the bounds for one fix and for tracking.
defaults:
  - _self_
  - model: case1

model: {}
forecast: true  # hold out parts of the training data, to tell the error to expect
accuracy: 1.0  # metres; the share of the errors, and of the bounds, within it is reported
cell: null  # the side of a cell in metres; by default up to 100 along the floor
reach: 2.0  # metres from the training walks within which the floor counts as surveyed
threads: null  # all cores
floor_plan: null  # a PNG or JPEG picture to draw behind
floor_extent: null  # [left,right,bottom,top]: the x and y of its edges
config_dir: null  # a folder whose model/*.yaml add models
out: null  # the result folder; by default a new one under runs/
