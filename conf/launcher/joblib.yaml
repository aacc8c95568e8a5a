# Points side by side on this machine, with the cores shared out among them.
defaults:
  - override hydra/launcher: joblib
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none
  - _self_

point: 0
hydra:
  output_subdir: null
  sweep:
    dir: ${oc.env:GPBOUNDS_LAUNCH}
    subdir: ""
  launcher:
    n_jobs: -1  # as many as the cores allow
    batch_size: 1
