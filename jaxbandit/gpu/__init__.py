"""What only a GPU uses. The planner alone enters it."""
