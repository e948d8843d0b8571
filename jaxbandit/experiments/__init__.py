"""Experiments: what to run, how it is cut into jobs, and running it here or on a cluster."""
