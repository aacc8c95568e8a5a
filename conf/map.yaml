# Maps the position bound over the floor, for one fix and for steady tracking.
defaults:
  - _self_
  - model: case1

model: {}
accuracy: 1.0  # metres; the share of the area with a bound within it is reported
cell: null  # the side of a cell in metres; by default up to 100 along the floor
reach: 2.0  # metres from the training walks within which the floor counts as surveyed
floor_plan: null  # a PNG or JPEG picture to draw behind
floor_extent: null  # [left,right,bottom,top]: the x and y of its edges
config_dir: null  # a folder whose model/*.yaml add models
out: null  # the result folder; by default a new one under runs/
