# The confidence bounds of the distributed tracker on S1 (Figs. 4 to 7).
keys:
  - model=wsn
  - estimator=dgp
  - bound=ucb
  - model.clutter=5
tiny:
  - runs=4
  - steps=10
default:
  - runs=2000
paper:
  - runs=2000
