# @package _global_
# Indoor tracking: constant velocity, log-distance radio.
defaults:
  - /parts/survey
  - /parts/constant_velocity
  - /parts/log_distance

model:
  name: case0
steps: 30  # short: this motion knows no walls, and its tracks leave the building
