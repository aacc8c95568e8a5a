# Posterior Cramér-Rao bound: no filter does better, on average over random tracks.
pcrb:
  _target_: gpbounds.bounds.pcrb.Posterior
