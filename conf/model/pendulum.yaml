# @package _global_
# A pendulum whose angle is measured.
defaults:
  - override /estimator: ekf

model:
  name: pendulum
  _target_: gpbounds.models.pendulum.pendulum
  dt: 0.001  # seconds
  g: 100.0  # gravity over length, in 1/s^2
  q: [1.0e-4, 1.0e-4]  # variances of the process noise on angle and rate; either may be 0
  r: 0.01  # variance of the measured angle
steps: 400
