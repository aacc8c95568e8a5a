# @package _global_
model:
  gp_error: white  # in simulated runs, anew at each step; per_run draws one function for each run
  motion:
    _target_: gpbounds.site.motion.GPMotion
    mean: zero  # about the survey's centre; or identity
    kernel: squared_exponential  # or exponential, matern32, matern52
    shared_kernel: true  # false fits the kernel and noise of each coordinate alone
    training_size: 600  # pairs of positions
