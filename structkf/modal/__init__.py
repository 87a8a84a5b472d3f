"""Modal models, reduced from a structure or identified from measurements."""
