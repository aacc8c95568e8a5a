# @package _global_
model:
  gp_error: white  # in simulated runs, anew at each step; per_run draws one function for each run
  radio:
    _target_: gpbounds.site.radio.GPRadio
    distance_floor: 0.3  # least height between node and device, in metres
    kernel: squared_exponential  # or exponential, matern32, matern52
    shared_kernel: true  # false fits the kernel and noise of each node alone
    training_size: 600  # readings of each node or expert; null is 1,500, less with over 16 nodes
    fitting_size: 600  # of those, the most that the kernel and the noise are fitted to
    committee: none  # bcm, rbcm, poe or gpoe: use all readings, through local experts
