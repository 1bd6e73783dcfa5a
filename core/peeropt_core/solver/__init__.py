"""One agent's loop, its sync points, and the simulator that runs all agents in one process."""
