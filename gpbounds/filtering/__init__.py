"""The Kalman step and the particle step, once each, and the scoring of what they give."""
