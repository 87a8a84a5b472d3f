"""One file format a module, and the registry that recognises them."""
