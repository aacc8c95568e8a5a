# The lower of lmmse and gsf_r.
mixture_upper:
  _target_: gpbounds.bounds.mixture_upper.MixtureUpper
