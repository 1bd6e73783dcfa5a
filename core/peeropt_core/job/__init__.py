"""The job: its sections, and its file."""
