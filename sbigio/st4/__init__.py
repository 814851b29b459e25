"""The 8-bit format of SBIG's ST-4 camera."""

from sbigio.st4._header import Header, read_header

__all__ = ["Header", "read_header"]
