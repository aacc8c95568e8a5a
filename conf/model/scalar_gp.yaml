# @package _global_
# One state, with transition and measurement learnt by GPs from a generated track.
model:
  name: scalar_gp
  _target_: gpbounds.models.scalar_gp.scalar_gp
  training_size: 200  # points
  training_seed: 0  # of the generated track
  kernel: squared_exponential  # or exponential, matern32, matern52
  gp_error: white  # in simulated runs, anew at each step; per_run draws one function for each run
steps: 20
