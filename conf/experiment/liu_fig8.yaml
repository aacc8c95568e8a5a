# All trackers on the four scenarios in heavy clutter (also Fig. 3).
keys:
  - model=wsn
  - bound=none
  - model.clutter=5
  - model.scenario=s1,s2,s3,s4
tiny:
  - runs=4
  - steps=10
default:
  - runs=40
paper:
  - runs=100
