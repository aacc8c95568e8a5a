# @package _global_
# The growth model: one state, strongly nonlinear.
model:
  name: growth
  _target_: gpbounds.models.growth.growth
  alpha: 1.0  # the next state is alpha x + beta x / (1 + x^2) + gamma cos(1.2 k) + noise
  beta: 5.0
  gamma: 8.0
  kappa: 0.05  # the measurement is kappa x^2 + noise
  q: 1.0  # variance of the process noise
  r: 1.0  # variance of the measurement noise
  p0: 1.0  # variance of the prior, whose mean is 0
runs: 10000
steps: 30
