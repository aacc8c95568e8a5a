"""Users' functions: calling them, their faults and their derivatives."""
