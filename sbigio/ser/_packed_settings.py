"""The header's three text fields, into which FireCapture packs its settings."""

import re

from sbigio._base.text import to_number
from sbigio._header.cards import Keywords
from sbigio.ser._header import Header

#: Keyword: the text field that holds it.
TEXTS = {"OBSERVER": "observer", "INSTRUME": "instrument", "TELESCOP": "telescope"}

# Without an exponent, because the "e" of "exp=" can follow a number at once.
_NUMBER = r"([-+]?\d+(?:[.,]\d+)?)"
#: Programs fill the text fields with these when the user has not.
_PLACEHOLDER = re.compile(
    r"(unknown ?)?(observer|instrument|telescope)?", re.IGNORECASE
)


def packed_settings(header: Header) -> Keywords:
    """Return what the text fields say, unpacking FireCapture's settings from them."""
    found: Keywords = {}
    for keyword, field in TEXTS.items():
        text = getattr(header, field)
        if not _PLACEHOLDER.fullmatch(text):
            found[keyword] = text
        # There are no separators, so that even a camera's name touches "temp=".
        values = re.findall(rf"(fps|gain|exp|temp|offset)={_NUMBER}", text, re.ASCII)
        numbers = {name: to_number(value) or 0.0 for name, value in values}
        camera = re.match(r"(?:ASI|QHY|TIS)=(.*?)(?:temp=.*)?$", text)
        if camera:
            found[keyword] = camera[1].strip()
        elif numbers and keyword == "INSTRUME":
            found[keyword] = text.partition("temp=")[0].strip()
        elif numbers:
            del found[keyword]
        if "exp" in numbers:
            found["EXPTIME"] = round(numbers["exp"] / 1000, 12)
        names = {"gain": "GAIN", "temp": "CCD-TEMP", "offset": "OFFSET"}
        found |= {names[name]: numbers[name] for name in names if name in numbers}
    return found
