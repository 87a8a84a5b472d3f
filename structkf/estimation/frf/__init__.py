"""FRF inversion: regularised least squares at each line of the spectrum."""
