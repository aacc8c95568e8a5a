# Kalman filter, for linear models.
kf:
  _target_: gpbounds.estimators.kf.Kalman
  gate: null  # leave out a reading whose innovation is past so many standard deviations, such as 4
