"""Sensor layouts: whether one will work, and which is best."""
