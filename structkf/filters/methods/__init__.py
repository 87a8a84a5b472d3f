"""The published filters. ``registry.py`` gives them their names."""
