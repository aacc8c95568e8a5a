"""The model, its simulation, and the papers' small models."""
