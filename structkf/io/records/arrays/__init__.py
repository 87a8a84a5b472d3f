"""Records among named arrays, in a file or in memory."""
