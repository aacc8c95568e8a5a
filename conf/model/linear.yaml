# @package _global_
# Any linear Gaussian model. By default, constant velocity along a line.
defaults:
  - override /estimator: kf

model:
  name: linear
  _target_: gpbounds.models.linear.linear
  F: [[1, 1], [0, 1]]
  Q: [[0.02, 0.03], [0.03, 0.06]]  # a covariance is a matrix, or the list of its diagonal
  H: [[1, 0]]
  R: [[1]]
  m0: null  # the prior's mean; by default zeros
  P0: null  # the prior's covariance; by default the identity
  states: null  # their names; by default x0, x1, ...
steps: 30
