# Extended Kalman filter.
ekf:
  _target_: gpbounds.estimators.ekf.ExtendedKalman
