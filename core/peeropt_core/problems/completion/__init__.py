"""Matrix completion on the trace ball."""
