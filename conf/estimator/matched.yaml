# Kalman filter that is told which noise clusters are active.
matched:
  _target_: gpbounds.estimators.matched.Matched
