"""``auto`` on a non-linear chain."""
