"""A run before and after it happens: its plan, its result and its folder."""
