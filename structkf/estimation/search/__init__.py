"""Fitting the places of forces and the poles of a modal model to the spectra of a record."""
