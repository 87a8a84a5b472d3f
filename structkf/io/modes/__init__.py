"""Mode shapes from a test or from another program."""
