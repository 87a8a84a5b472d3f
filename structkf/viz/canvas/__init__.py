"""From scenes to pixels and films, by VTK or, without OpenGL, by matplotlib."""
