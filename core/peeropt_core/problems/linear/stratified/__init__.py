"""Models in which each site has a level of its own: an intercept, or a baseline hazard."""
