"""The processes of a run on this machine: one for the coordinator and one for each agent."""
