# The EKF beside the posterior bound (also Fig. 1).
keys:
  - model=pendulum
tiny:
  - runs=32
  - steps=4
default:
  - runs=10000
paper:
  - runs=1000
