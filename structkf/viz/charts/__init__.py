"""The 2D plots, drawn by matplotlib."""
