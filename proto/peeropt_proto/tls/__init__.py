"""Mutual TLS. Import all but `identity` late, since cryptography is slow to load."""
