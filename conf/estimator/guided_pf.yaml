# Particle filter with Gaussian proposals: for little or no process noise, or a precise sensor.
guided_pf:
  _target_: gpbounds.estimators.guided_pf.GuidedParticleFilter
  particles: 1000
  proposal: restarted  # or guided, which is cheaper but does not help with little process noise
