"""Mass, stiffness and damping matrices from other programs."""
