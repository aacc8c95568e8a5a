# Points as local submitit jobs: a rehearsal for Slurm.
defaults:
  - override hydra/launcher: submitit_local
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
    cpus_per_task: null  # by default the cores are shared out
    timeout_min: 10080
