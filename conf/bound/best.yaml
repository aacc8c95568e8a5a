# The best possible error as a range: from the tightest lower bound to a real filter's error.
best:
  _target_: gpbounds.bounds.best.Best
  tolerance: 0.05  # the relative width sought over the whole run, for every component
  effort: 1.0  # the cap on cost; 1 is about a tenth of a second of one core for each run
