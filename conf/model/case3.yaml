# @package _global_
# Indoor tracking: GP motion, GP radio map.
defaults:
  - /parts/survey
  - /parts/gp_motion
  - /parts/gp_radio

model:
  name: case3
steps: 150
