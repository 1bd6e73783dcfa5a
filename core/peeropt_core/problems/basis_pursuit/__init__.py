"""Basis pursuit, on agents that hold columns."""
