"""Standard errors and goodness of fit, from one more sum at the optimum."""
