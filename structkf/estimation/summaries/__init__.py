"""What sums up a lasting history: its spectrum and its fatigue damage."""
