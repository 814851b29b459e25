"""Compare an output with a source: whether it was made from it, and what it lacks."""
