# Upper bound on the best error for one step only, from a Gaussian; and the one-step MMSE.
gsf_r:
  _target_: gpbounds.bounds.gsf_r.HeaviestError
