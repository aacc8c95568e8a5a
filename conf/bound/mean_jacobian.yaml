# The pcrb recursion with only the mean Jacobian. Not a bound.
mean_jacobian:
  _target_: gpbounds.bounds.mean_jacobian.MeanJacobian
