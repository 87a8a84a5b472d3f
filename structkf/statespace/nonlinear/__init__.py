"""The state space of a chain with non-linear springs."""
