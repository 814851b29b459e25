"""``sbigio.combine``: from images of any origin to a master frame."""
