"""A run before and after it happens: its plan and its result."""
