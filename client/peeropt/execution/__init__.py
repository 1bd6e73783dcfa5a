"""Carries out a job: on this machine's processes, in the simulator, or at remote sites."""
