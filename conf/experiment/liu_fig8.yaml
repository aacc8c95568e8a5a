# All trackers on the four scenarios in heavy clutter, with equal windows (also Fig. 3).
keys:
  - model=wsn
  - bound=none
  - estimator.central_gp.window=3
  - estimator.hybrid.window=3
  - estimator.hybrid_printed.use=hybrid
  - estimator.hybrid_printed.update=paper
  - estimator.hybrid_printed.window=3
  - model.clutter=5
  - model.scenario=s1,s2,s3,s4
tiny:
  - runs=4
  - steps=10
default:
  - runs=100
paper:
  - runs=100
