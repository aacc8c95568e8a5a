# The posterior bound of the scalar GP model, by training size.
keys:
  - model=scalar_gp
  - estimator=none
  - model.training_size=100,200,500,1000,2000
tiny:
  - runs=32
  - steps=4
  - model.training_size=100,200,250
default:
  - runs=2000
paper:
  - runs=10000
