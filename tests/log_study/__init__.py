"""How far the statistics of a log hold, on generated logs whose truth is known."""
