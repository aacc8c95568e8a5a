# No filter: bounds only.
