"""Running an experiment: in memory or into a folder, here or on other machines."""
