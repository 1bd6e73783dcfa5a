"""Mutual TLS. Import all but `holder` late, since cryptography is slow to load."""
