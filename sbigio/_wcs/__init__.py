"""World coordinates: their cards, and how they are sliced and stored."""
