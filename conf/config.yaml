# The defaults of `gpbounds run`. Each model sets its own estimator, bound, runs and steps.
defaults:
  - _self_
  - estimator: pf
  - bound: pcrb
  - executor: threads
  - model: case3

model: {}
estimator: {}
bound: {}
executor: {}
runs: 1000
precision: null  # stop before `runs` once all relative standard errors are below it
steps: 30
tracks: drawn  # recorded keeps every run on the log's smoothed track, or on the model's own
percentiles: []  # of the error, such as [50,95]
accuracy: null  # a distance; adds the share of the errors within it
budget: false  # true adds each noise's share of the mean squared error
lost_distance: null  # adds the share of the tracks whose error is past it; clutter has a default
report:  # what the summary, the plot and a sweep's table are about
  component: null  # a state or a group
  step: null  # a number, whole, last or worst
  metric: null  # rmse, p95_error, share_within, ...
  source: null  # one filter or bound
seed: 0
threads: null  # all cores
compile: true  # false calls the model's functions as they are written
config_dir: null  # a folder whose model/*.yaml add models
out: null  # a new folder under runs/
