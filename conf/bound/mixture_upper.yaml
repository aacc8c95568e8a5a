# The lower of lmmse and gsf_r, so an upper bound for one step only.
mixture_upper:
  _target_: gpbounds.bounds.mixture_upper.MixtureUpper
