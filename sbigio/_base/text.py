"""Text from files, made safe for FITS cards, and text made to fit fields."""

import math
import re
import unicodedata

import numpy as np

from sbigio._base.errors import warn

_CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]+")
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?", re.ASCII)
_SPELLINGS = str.maketrans(
    {
        "\N{LATIN SMALL LETTER SHARP S}": "ss",
        "\N{LATIN SMALL LETTER O WITH STROKE}": "o",
        "\N{LATIN CAPITAL LETTER O WITH STROKE}": "O",
        "\N{LATIN SMALL LETTER AE}": "ae",
        "\N{LATIN CAPITAL LETTER AE}": "AE",
        "\N{LATIN SMALL LETTER L WITH STROKE}": "l",
        "\N{LATIN CAPITAL LETTER L WITH STROKE}": "L",
        "\N{DEGREE SIGN}": "deg",
        "\N{GREEK SMALL LETTER MU}": "u",
        "\N{GREEK SMALL LETTER ALPHA}": "alpha",
        "\N{MULTIPLICATION SIGN}": "x",
        "\N{EN DASH}": "-",
        "\N{RIGHT SINGLE QUOTATION MARK}": "'",
    }
)


def decode(raw: bytes) -> str:
    """Decode UTF-8, or failing that the Windows superset of Latin-1."""
    for encoding in ("utf-8", "cp1252"):
        try:
            return raw.decode(encoding)
        except UnicodeDecodeError:
            continue
    return raw.decode("latin-1")


def one_line(text: str) -> str:
    """Replace line breaks and other control characters by blanks."""
    return _CONTROLS.sub(" ", text).strip()


def to_ascii(text: str) -> str:
    """Return printable ASCII: accents are dropped, other scripts escaped."""
    if text.isascii() and text.isprintable():
        return text
    letters = unicodedata.normalize("NFKD", one_line(text)).translate(_SPELLINGS)
    bare = "".join(char for char in letters if not unicodedata.combining(char))
    return bare.encode("ascii", "backslashreplace").decode()


def fit_text(text: str, size: int, keyword: str) -> str:
    """Return one line of at most ``size`` UTF-8 bytes, warning if it is cut."""
    line = one_line(text)
    cut = line.encode()[:size].decode(errors="ignore").rstrip()
    if cut != line:
        warn(f"{keyword} is longer than its field of {size} bytes; cut to {cut!r}")
    return cut


def to_number(value: object) -> float | None:
    """Return a finite number, also from text with a decimal point or comma."""
    if isinstance(value, np.number):  # a header keeps those that are assigned to it
        value = value.item()
    if isinstance(value, str) and _NUMBER.fullmatch(value.strip()):
        value = float(value.replace(",", "."))
    if isinstance(value, bool) or not isinstance(value, int | float):
        return None
    return float(value) if abs(value) < 1e300 and math.isfinite(value) else None
