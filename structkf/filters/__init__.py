"""Estimators of force and state. They know a state space and arrays, nothing else."""
