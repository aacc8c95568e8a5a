"""A model, the distributions that it is made of, and the papers' models."""
