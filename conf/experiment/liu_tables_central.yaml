# The central GP in Tables II to IX, with the window of the distributed ones.
keys:
  - model=wsn
  - bound=none
  - model.scenario=s1,s2,s3,s4
  - model.noise=1,2,4
  - model.clutter=1,5
  - estimator=central_gp
  - estimator.central_gp.window=3
  - estimator.central_gp.inputs=temporal,spatiotemporal
tiny:
  - runs=4
  - steps=10
  - model.noise=1
  - model.clutter=1
default:
  - runs=40
paper:
  - runs=100
