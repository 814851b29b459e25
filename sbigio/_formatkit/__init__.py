"""What a format is built from, the FITS formats themselves, and stacking."""
