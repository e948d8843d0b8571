"""A round's actions: a list of them, or all of an ellipsoid."""
