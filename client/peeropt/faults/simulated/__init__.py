"""The real agents and coordinator on simulated time, networks and disks."""
