# Extended Kalman filter.
ekf:
  _target_: gpbounds.estimators.ekf.ExtendedKalman
  gate: null  # leave out a reading whose innovation is past so many standard deviations, such as 4
  iterations: 1  # of each update; try 10 for a precise sensor after a wide prior
