"""SBIG Type 3, the format of CCDOPS and of SBIG's cameras."""

from sbigio.sbig._header import Header, read_header

__all__ = ["Header", "read_header"]
