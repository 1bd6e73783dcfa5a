"""A user's own objective as a problem: its checks, its smoothness and its certificate."""
