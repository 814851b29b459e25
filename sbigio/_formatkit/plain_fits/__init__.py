"""Plain FITS: one of the formats, and the one that all others convert to."""
