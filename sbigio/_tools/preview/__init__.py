"""``sbigio.preview``: from images of any origin to a picture."""
