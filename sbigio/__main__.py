"""Run the command line as ``python -m sbigio``."""

from sbigio.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
