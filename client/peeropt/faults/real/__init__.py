"""Injects a job's [[faults]] into real processes and sockets."""
