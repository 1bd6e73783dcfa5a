"""What can be wrong with the contents of a table, and the one refusal that lists it."""
