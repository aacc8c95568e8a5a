# The recursive approximation of B3. Not a bound.
joint_conditional_approx:
  _target_: gpbounds.bounds.joint_conditional_approx.JointConditionalApprox
  particles: 1000
