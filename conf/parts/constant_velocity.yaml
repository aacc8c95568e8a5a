# @package _global_
model:
  motion:
    _target_: gpbounds.site.motion.ConstantVelocity
    sigma_w: 1.0  # root of the acceleration's spectral density, in m/s^1.5; null fits it
    velocity_std: 0.5  # of the prior, in m/s
