"""The result files of CalculiX, Nastran and Ansys."""
