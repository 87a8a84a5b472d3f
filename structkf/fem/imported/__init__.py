"""Bodies and matrices that come from a test or another program."""
