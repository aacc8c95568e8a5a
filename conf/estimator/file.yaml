# Estimates that another program made of the runs that `gpbounds simulate` wrote.
file:
  _target_: gpbounds.estimators.file.FileEstimates
  path: null  # CSV, xlsx or Parquet with the columns run, k and the states; or npz or MATLAB with `mean`
  simulated: null  # the folder that simulate wrote, to check the runs against; by default that of --config
  decimal: null  # point or comma, where a column of numbers such as 1,234 fits both
