# Interacting multiple model filter, for a Switching transition: an extended filter for each mode.
imm:
  _target_: gpbounds.estimators.imm.InteractingModels
