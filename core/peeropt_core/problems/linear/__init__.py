"""Linear models on agents that hold rows."""
