# @package _global_
# Your own model, from a Python file.
model:
  name: python
  _target_: gpbounds.models.python.python_model
  file: null  # it defines build(), which returns a gpbounds.Model
  args: {}  # the arguments of build, as in +model.args.q=0.1
steps: 30
