"""The coordinator under --serve: sites that stay connected, and a queue of jobs for them."""
