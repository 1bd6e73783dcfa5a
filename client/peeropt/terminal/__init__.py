"""What the terminal shows: progress, results and logs."""
