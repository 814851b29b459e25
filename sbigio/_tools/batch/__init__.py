"""``sbigio.convert_all``: plan the outputs of many files, and then make them."""
