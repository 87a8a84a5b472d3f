"""Euler-Bernoulli beams."""
