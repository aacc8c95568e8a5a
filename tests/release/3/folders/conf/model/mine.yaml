defaults: [python]
model:
  file: ../../model.py
steps: 2
