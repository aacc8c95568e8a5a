# Point-mass filter for one or two states: its error is the true minimum.
grid:
  _target_: gpbounds.estimators.grid.GridFilter
  cells: 250000  # the most that one run may use
