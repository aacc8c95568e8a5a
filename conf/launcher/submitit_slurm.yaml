# Each point as a task of a Slurm array. Give your cluster's partition and account.
defaults:
  - override hydra/launcher: submitit_slurm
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
    cpus_per_task: 4  # the threads of each point
    mem_gb: 4
    timeout_min: 60
    max_num_timeout: 3  # a point that runs out of time is queued again, and goes on
    array_parallelism: 64
