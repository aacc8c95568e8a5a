# Interacting multiple model filter, for a Switching transition: an extended filter for each mode.
imm:
  _target_: gpbounds.estimators.imm.InteractingModels
  gate_probability: 0.99  # these two are those of pda, for sensors with clutter
  association: pda
