# Posterior Cramér-Rao bound: no filter does better, on average over random tracks.
pcrb:
  _target_: gpbounds.bounds.pcrb.PosteriorCrb
  prediction: 0  # also bound the error of predicting this many steps ahead
  smoothing: false  # also bound the error given all the measurements of a run
  along_track: false  # also take the recursion along the model's fixed track alone
