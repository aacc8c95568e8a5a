# Lower bound under mixture noise: the error of the matched filter.
matched:
  _target_: gpbounds.bounds.matched.MatchedError
