"""The syntax of universal files, which the readers of records, meshes and modes share."""
