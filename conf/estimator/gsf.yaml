# Gaussian sum filter, for linear models with mixture noise.
gsf:
  _target_: gpbounds.estimators.gsf.GaussianSum
  components: 1  # hypotheses kept between steps; more approach the true minimum
