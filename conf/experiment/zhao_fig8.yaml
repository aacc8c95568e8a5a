# Case 2: GP motion and log-distance radio.
keys:
  - model=case2
tiny:
  - runs=32
  - steps=4
  - model.motion.training_size=100
default:
  - runs=500
paper:
  - runs=10000
