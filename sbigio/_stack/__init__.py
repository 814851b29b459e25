"""The arithmetic and the header of a stack."""
