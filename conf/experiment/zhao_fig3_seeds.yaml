# The bound of Fig. 3 for many training sets.
keys:
  - model=scalar_gp
  - estimator=none
  - model.training_size=100,200,400,800
  - model.training_seed=0,1,2,3,4,5,6,7,8,9,10,11,12,13,14,15
tiny:
  - runs=32
  - steps=4
  - model.training_size=100,200,250
  - model.training_seed=0,1
default:
  - runs=1000
paper:
  - runs=10000
  - model.training_size=100,200,500,1000,2000
