# Lower bound in the space of the noises: for singular or tiny process noise.
van_trees:
  _target_: gpbounds.bounds.van_trees.VanTrees
