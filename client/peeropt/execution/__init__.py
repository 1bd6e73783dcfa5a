"""Carries out a plan on this machine, on processes or in the simulator."""
