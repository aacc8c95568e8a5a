# Bootstrap particle filter.
pf:
  _target_: gpbounds.estimators.pf.ParticleFilter
  particles: 1000
  resampling: systematic  # or multinomial
  threshold: 0.6666666666666666  # resample below this effective share of the particles
