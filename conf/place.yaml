# Picks the best nodes, or places new ones, for the least error along the training walks.
defaults:
  - _self_
  - model: case1

model: {}
keep: null  # pick the best so many of the surveyed nodes
add: null  # propose positions for so many new ones
cell: null  # metres between the positions tried; by default up to 40 along the floor
forecast: true  # go by held-out errors; false goes by the mean bound alone
threads: null  # all cores
floor_plan: null  # a PNG or JPEG picture to draw behind
floor_extent: null  # [left,right,bottom,top]: the x and y of its edges
config_dir: null  # a folder whose model/*.yaml add models
out: null  # the result folder; by default a new one under runs/
