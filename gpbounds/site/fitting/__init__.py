"""The trends and positions of the nodes, and what a survey must lose before a fit."""
