"""What to run: an experiment, its settings, and the files that describe one."""
