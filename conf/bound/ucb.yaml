# Confidence bounds on the error of dgp, with their measured coverage (wsn).
ucb:
  _target_: gpbounds.network.ucb.Confidence
  confidence: 0.997
