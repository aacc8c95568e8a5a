# Lower bound that rises to the best possible error with more particles; needs no derivatives.
hidden_truth:
  _target_: gpbounds.bounds.hidden_truth.HiddenTruth
  particles: 1000  # too few make it loose, never wrong
  proposal: bootstrap  # guided for a precise sensor; restarted for little process noise
