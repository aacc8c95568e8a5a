# Gaussian sum filter that keeps only its heaviest hypothesis.
gsf_r:
  _target_: gpbounds.estimators.gsf_r.Heaviest
