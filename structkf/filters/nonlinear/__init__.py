"""What the filters share that take one sample at a time."""
