"""FITS as a format: plain, compressed, cameras', and the imset layout."""
