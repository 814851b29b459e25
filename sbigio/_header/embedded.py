"""Native bytes embedded in FITS, so that a round trip is exact.

Released files hold these cards and this extension, so their meaning is fixed;
docs/fits-additions.rst describes them. A change needs a new ``_VERSION``.
"""

import json
import re
from collections.abc import Callable
from urllib.parse import quote_from_bytes, unquote_to_bytes

import numpy as np
from astropy.io import fits

from sbigio._base.errors import FormatError, warn
from sbigio._base.source import Source
from sbigio._base.text import to_ascii
from sbigio._header.cards import Card, Keywords

_VERSION = 1
PREFIX = "SBIO"
#: The extension for a body that our own writer would have coded differently.
BODY = "SBIOBODY"
#: The most bytes after the data that pass for padding, and are embedded in a card.
MAX_TAIL = 4096

_MAX_BYTES = 2**20
_SAFE = ' !"#$(),/:;<=>?@[]^`'
_RUN = re.compile(rb"(.)\1{7,}", re.DOTALL)
_PACKED_RUN = r"(%[0-9A-F]{2})\{(\d{1,7})\}"


def native_cards(format: str, **parts: bytes) -> list[Card]:
    """Return the cards that carry parts of a file, each named in four letters."""
    return [
        version_card(),
        Card(f"{PREFIX}FMT", format, "Format that the SBIO cards restore"),
        *(Card(PREFIX + name.upper(), pack(p)) for name, p in parts.items() if p),
    ]


def native_parts(
    keywords: Keywords, format: str, parse: Callable[[bytes], object]
) -> dict[str, bytes]:
    """Return what `native_cards` stored, if ``parse`` accepts its ``head``."""
    if keywords.get(f"{PREFIX}FMT") != format:
        return {}
    if (version := keywords.get(f"{PREFIX}VERS")) != _VERSION:
        warn(
            f"the {PREFIX} cards are of version {version!r}, which this sbigio does "
            "not know, so the original header is not restored; upgrade sbigio"
        )
        return {}
    parts = {
        keyword.removeprefix(PREFIX).lower(): unpack(value) or b""
        for keyword, value in keywords.items()
        if keyword.startswith(PREFIX) and isinstance(value, str)
    }
    try:
        parse(parts.get("head", b""))
    except FormatError:
        warn(f"{PREFIX}HEAD is damaged, so the header is made from the keywords alone")
        return {}
    return parts


def version_card() -> Card:
    """Return the card that marks a header as holding our additions."""
    return Card(f"{PREFIX}VERS", _VERSION, "Version of the SBIO cards and extensions")


def text_cards(keywords: Keywords) -> list[Card]:
    """Return the cards that carry a user's texts, where FITS cannot spell them."""
    texts = {
        keyword: value
        for keyword, value in keywords.items()
        if isinstance(value, str) and not value.isascii()
    }
    packed = pack(json.dumps(texts).encode())
    return [version_card(), Card(f"{PREFIX}TEXT", packed)] if texts else []


def original_texts(keywords: Keywords) -> Keywords:
    """Undo `text_cards`, for the values that have not been changed since."""
    try:
        texts = dict(json.loads(unpack(keywords[f"{PREFIX}TEXT"]) or b""))
        return {
            k: text for k, text in texts.items() if to_ascii(text) == keywords.get(k)
        }
    except (AttributeError, KeyError, RecursionError, TypeError, ValueError):
        return {}


def without_native(keywords: Keywords) -> Keywords:
    """Return the keywords that are not ours."""
    return {key: value for key, value in keywords.items() if not key.startswith(PREFIX)}


def read_tail(source: Source, offset: int, has_warned: bool = False) -> bytes:
    """Return the padding after the data, or warn if there is too much for that."""
    tail = source.read(offset, MAX_TAIL + 1)
    if len(tail) <= MAX_TAIL:
        return tail
    if not has_warned:
        warn(
            f"{source.size - offset} bytes follow the data, so the header may give the "
            "wrong size; they are not part of the image"
        )
    return b""


def body_hdus(source: Source, offset: int, ours: bytes) -> list[fits.ImageHDU]:
    """Return an extension with the file from ``offset``, if ours would differ."""
    body = source.read(offset, source.size)
    if body.startswith(ours) and len(body) - len(ours) <= MAX_TAIL:
        return []
    return [fits.ImageHDU(np.frombuffer(bytearray(body), np.uint8), name=BODY)]


def pack(data: bytes) -> str:
    """Write bytes as text: percent-encoded, + for a blank, and %XX{n} for a run."""
    pieces = []
    done = 0
    # Padding is the usual run, and rstrip finds it quicker than the pattern.
    last = len(data.rstrip(data[-1:]))
    runs = [match.span() for match in _RUN.finditer(data, 0, last)]
    for start, end in [*runs, (last, len(data))]:
        if end - start >= 8:
            pieces.append(quote_from_bytes(data[done:start], _SAFE))
            pieces.append(f"%{data[start]:02X}{{{end - start}}}")
            done = end
    pieces.append(quote_from_bytes(data[done:], _SAFE))
    return "".join(pieces).replace(" ", "+")


def unpack(text: str) -> bytes | None:
    """Undo `pack`; return None if the text stands for an absurd amount."""
    if sum(int(count) for _, count in re.findall(_PACKED_RUN, text)) > _MAX_BYTES:
        return None
    text = re.sub(_PACKED_RUN, lambda run: run[1] * int(run[2]), text)
    return unquote_to_bytes(text.replace("+", " "))
