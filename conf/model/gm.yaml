# @package _global_
# Motion along a line, with Gaussian mixtures as process and measurement noise.
defaults:
  - override /estimator: [kf, gsf, gsf_r, matched]
  - override /bound: [matched, pcrb, lmmse, gsf_r, mixture_upper]

model:
  name: gm
  _target_: gpbounds.models.gm.gm
  mixture: 1  # 1: equal weights; 2: a heavy middle; 3: skewed. Five clusters each
  separation: 1.0  # multiplies the means of the measurement noise
  gain: printed  # of the process noise: [dt, 1]; or acceleration, [dt^2, dt]
  weights: null  # your own, in place of those of `mixture`
  means: null
  variances: null  # by default ones
steps: 100
