"""A round's actions: the protocol that the engine and the posteriors use, and its kinds."""
