"""One reader for each file format. `data.read` chooses among them."""
