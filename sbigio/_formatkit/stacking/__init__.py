"""Combine a stack of images into one, for ``sbigio.combine`` and for videos."""
