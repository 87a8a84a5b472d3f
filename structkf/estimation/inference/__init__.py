"""Inference in the one model of ``auto``: from a record to the posterior of all its unknowns."""
