"""Searching a policy's parameters for the least regret."""
