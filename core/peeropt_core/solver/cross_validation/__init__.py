"""Choosing a penalty or a radius by the loss on held-out rows."""
