# gpbounds run --config-dir examples/conf model=agile_radar
defaults:
  - python
  - override /estimator: [ekf, ukf]

model:
  file: ../../radar.py
  args:
    q: 1.0
steps: 50
