"""Structures as triangles to draw, and the places of sensors and loads on them."""
