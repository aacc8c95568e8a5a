# Case 3: GP motion and a GP radio map.
keys:
  - model=case3
tiny:
  - runs=32
  - steps=4
  - model.radio.training_size=150
  - model.motion.training_size=100
default:
  - runs=1000
paper:
  - runs=10000
