"""A run on disk: its files, and which folder it takes."""
