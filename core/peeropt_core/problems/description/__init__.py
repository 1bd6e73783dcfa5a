"""Describing the sites' columns: a job that two sums answer, with no algorithm."""
