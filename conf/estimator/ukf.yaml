# Unscented Kalman filter.
ukf:
  _target_: gpbounds.estimators.ukf.UnscentedKalman
  alpha: 1.0  # the sigma points lie alpha * sqrt(states + kappa) deviations out
  beta: 2.0
  kappa: 0.0
  gate: null  # leave out a reading whose innovation is past so many standard deviations, such as 4
