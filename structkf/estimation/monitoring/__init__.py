"""Finding and sizing hits in a stream: a cheap detector, and ``auto`` on what it cuts out."""
