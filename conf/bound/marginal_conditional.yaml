# B4: the tightest of the four Bayesian bounds; follows a particle filter.
marginal_conditional:
  _target_: gpbounds.bounds.marginal_conditional.MarginalConditional
  particles: 1000
  points: 12  # in each run and step, at which the predictive score is taken
