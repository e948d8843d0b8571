"""Checking the paper's assumptions and bounds against a simulation."""
