# Case 1: constant velocity and a GP radio map.
keys:
  - model=case1
tiny:
  - runs=32
  - steps=4
  - model.radio.training_size=150
default:
  - runs=8000
paper:
  - runs=10000
