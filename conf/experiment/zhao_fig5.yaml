# Case 1 along the fixed walk: errors, bias and the parametric bound (also Figs. 4 and 6).
keys:
  - model=case1
  - bound=parametric
  - steps=150
tiny:
  - runs=32
  - steps=4
  - model.radio.training_size=150
default:
  - runs=1000
paper:
  - runs=10000
