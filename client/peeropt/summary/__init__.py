"""What the terminal and the pages both show: the table of coefficients, and a queue's counts."""
