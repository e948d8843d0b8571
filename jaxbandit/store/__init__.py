"""A results folder on disk. It needs no JAX."""
