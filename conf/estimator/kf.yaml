# Kalman filter, for linear models.
kf:
  _target_: gpbounds.estimators.kf.Kalman
