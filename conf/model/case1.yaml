# @package _global_
# Indoor tracking: constant velocity, GP radio map.
defaults:
  - /parts/survey
  - /parts/constant_velocity
  - /parts/gp_radio

model:
  name: case1
steps: 30  # short: this motion knows no walls, and its tracks leave the building
