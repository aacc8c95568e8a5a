# The four bounds on Example II (also Fig. 4).
keys:
  - model=growth_bimodal
  - estimator=[pf,grid]
  - bound=[pcrb,marginal,joint_conditional,joint_conditional_approx,marginal_conditional,best]
tiny:
  - runs=32
  - steps=4
default:
  - runs=2000
paper:
  - runs=100000
