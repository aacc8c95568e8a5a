# Parametric Cramér-Rao bound: for unbiased filters along one fixed walk (case0, case1).
parametric:
  _target_: gpbounds.bounds.parametric.Parametric
