# The best possible error beside the Gaussian sum filter, at some separations of Figs. 1 to 3.
keys:
  - model=gm
  - estimator=gsf
  - bound=best
  - bound.best.tolerance=0.1
  - model.separation=0.05,0.2,0.5,0.85,1.5
tiny:
  - runs=32
  - steps=2
  - bound.best.effort=0.001
  - model.separation=0.1,1
default:
  - runs=128
  - model.separation=0.2,0.5,0.85,1.5
  - bound.best.effort=0.1
paper:
  - runs=1000
