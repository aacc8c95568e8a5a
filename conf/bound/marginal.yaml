# B2: at least as tight as pcrb; follows a particle filter.
marginal:
  _target_: gpbounds.bounds.marginal.Marginal
  particles: 1000
  points: 12  # in each run and step, at which the predictive score is taken
