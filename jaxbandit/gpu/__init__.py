"""What only a GPU uses. The planner enters it, and so do the commands that predict times."""
