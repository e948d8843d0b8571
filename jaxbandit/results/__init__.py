"""Results as labelled data, with their statistics, tables and plots. They need no JAX."""
