# Upper bound on the best error: that of the Kalman filter.
lmmse:
  _target_: gpbounds.bounds.lmmse.LinearError
