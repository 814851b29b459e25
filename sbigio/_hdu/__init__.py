"""FITS as it is stored: headers as text, checksums, tiles and HDU classes."""
