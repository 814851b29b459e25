"""FITS below the level of an image: cards, dialects, HDUs, tiles and WCS cards."""
