# The distributed GPs in Tables II to IX.
keys:
  - model=wsn
  - bound=none
  - model.scenario=s1,s2,s3,s4
  - model.noise=1,2,4
  - model.clutter=1,5
  - estimator=dgp
  - estimator.dgp.inputs=temporal,spatiotemporal
  - estimator.dgp.aggregation=rbcm,gpoe
tiny:
  - runs=4
  - steps=10
  - model.noise=1
  - model.clutter=1
default:
  - runs=40
paper:
  - runs=100
