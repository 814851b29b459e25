"""``--verify``: ways to compare files, and the proof that is built on them."""
