"""What every layer needs: errors, limits, text, pixel types, sources and targets."""
