# B3, exact: at least as tight as pcrb; follows a particle filter, and is slow.
joint_conditional:
  _target_: gpbounds.bounds.joint_conditional.JointConditional
  particles: 1000
