"""A site's policy: its operator's bounds on every job, and the log of what was asked and sent."""
