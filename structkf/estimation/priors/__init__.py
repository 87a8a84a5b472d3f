"""What is believed before any record is seen: one prior for each term of the model."""
