"""Chains of masses and springs, linear or not."""
