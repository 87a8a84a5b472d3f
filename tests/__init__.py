"""A regular package, since ebmlite installs one called ``tests`` that would otherwise hide it."""
