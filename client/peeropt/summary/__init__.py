"""A linear model as a statistician publishes it: the table of its coefficients."""
