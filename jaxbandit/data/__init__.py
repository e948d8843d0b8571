"""Reading a user's table, and turning its columns into numbers. Nothing here imports JAX."""
