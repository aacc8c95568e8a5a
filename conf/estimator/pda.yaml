# Probabilistic data association filter, for sensors with clutter.
pda:
  _target_: gpbounds.estimators.pda.DataAssociation
  gate_probability: 0.99  # that the target's reading lies in the gate
  association: pda  # or nearest, which takes the nearest reading in the gate for the target's
