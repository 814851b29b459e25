"""The format "sbfitsext": any camera's FITS, with a header in the standard."""
