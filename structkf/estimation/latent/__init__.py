"""Latent force models: priors made of pulses, the smoother, and learning from the record."""
