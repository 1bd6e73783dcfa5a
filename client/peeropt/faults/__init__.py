"""Fault injection, on real processes and in a simulated world."""
