"""What policies and environments are both made of."""
