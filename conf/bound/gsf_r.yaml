# Upper bound on the best error, step by step from a Gaussian; and the one-step MMSE.
gsf_r:
  _target_: gpbounds.bounds.gsf_r.HeaviestError
