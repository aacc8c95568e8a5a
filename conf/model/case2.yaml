# @package _global_
# Indoor tracking: GP motion, log-distance radio.
defaults:
  - /parts/survey
  - /parts/gp_motion
  - /parts/log_distance

model:
  name: case2
steps: 150
