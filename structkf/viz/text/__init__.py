"""Numbers, places and names as words, and the fonts that draw them."""
