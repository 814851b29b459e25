"""Camera FITS, written card by card, since astropy would mend what programs write."""

import numpy as np
from astropy.io import fits

from sbigio._header.cards import STRUCTURAL

PIXELS = np.arange(100, 148, dtype="u2").reshape(6, 8)


def header_of(*cards):
    return fits.Header.fromstring("".join(card.ljust(80) for card in cards))


def frame(*cards, pixels=PIXELS):
    """Return the bytes of a file that has these cards exactly as they are given."""
    lines = [str(card) for card in fits.PrimaryHDU(pixels).header.cards]
    lines += [card for card in cards if not STRUCTURAL.fullmatch(card[:8].strip())]
    head = "".join(line.ljust(80) for line in [*lines, "END"]).encode("latin-1")
    if pixels.dtype == "u2":
        pixels = (pixels.astype("i4") - 32768).astype("i2")
    body = pixels.astype(pixels.dtype.newbyteorder(">")).tobytes()
    return head + b" " * (-len(head) % 2880) + body + bytes(-len(body) % 2880)
