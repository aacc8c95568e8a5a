# The prediction of dgp as the prior for the Poisson likelihood.
hybrid:
  _target_: gpbounds.network.hybrid.Hybrid
  window: 2  # steps with returns that the GPs are trained on
  inputs: temporal  # or spatiotemporal: the step and the last estimate
  iterations: 5  # of the likelihood's maximisation at each step, from the last step's parameters
  deviation: 400.0  # of the kernel at the start, in metres
  noise: 3.0  # deviation of a training point at the start, in metres
  length: 20.0  # of the kernel in time at the start, in steps
  stiffness: 5.0  # precision that holds their logs near the start; 0 is plain maximum likelihood
  cluster_radius: 0.0  # a sensor's returns within this many metres are merged first
  aggregation: rbcm  # or poe, gpoe, bcm
  update: exact  # or paper: its Gaussian formulas, which average clutter in
