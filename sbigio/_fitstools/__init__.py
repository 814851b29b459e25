"""FITS below the level of an image: cards, headers, HDU classes and WCS cards."""
