# Your own filter, from a Python file.
python:
  _target_: gpbounds.estimators.python.UserFilter.from_file
  file: null  # it defines estimate(model, y), from (steps, measurements) to (steps, states)
