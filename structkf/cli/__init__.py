"""The structkf command."""
