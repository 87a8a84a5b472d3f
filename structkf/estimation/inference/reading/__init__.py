"""Reading a posterior: its loads, what it taught, what it chose and what is doubtful."""
