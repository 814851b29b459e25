"""Compare a header with the standard."""

import re
from collections.abc import Iterator
from typing import Any

from astropy.io import fits

from sbigio._base.errors import Finding
from sbigio._header.cards import Meta
from sbigio._header.dates import parse_iso
from sbigio._header.meta import plain_keywords
from sbigio._header.standard import FRAME_TYPES, KEYWORDS, Keyword, parse_angle

_TYPES = {str: "text", int: "an integer", float: "a number"}
_SEXAGESIMAL = r"\d{1,3} \d\d \d\d(\.\d*)?"
#: Form: (pattern, how the standard writes it).
_FORMS = {
    "date": (r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?", "YYYY-MM-DDThh:mm:ss.sss"),
    "hours": (_SEXAGESIMAL, "HH MM SS.SSS"),
    "degrees": (f"[-+]?{_SEXAGESIMAL}", "SDD MM SS.SSS"),
}
_LARGEST_ANGLE = {"OBJCTRA": 24, "OBJCTDEC": 90, "CENTALT": 90, "SITELAT": 90}


def check(header: Meta) -> list[Finding]:
    """List where a header departs from SBFITSEXT 1.0.

    Parameters
    ----------
    header : `~astropy.io.fits.Header` or dict
        The header of an image.

    Returns
    -------
    list of `Finding`
        Empty if the header is complete and correct. A header that follows the
        standard but lacks some values has no finding of severity ``"error"``.

    Examples
    --------
    >>> import sbigio
    >>> header = sbigio.getheader(sbigio.data.SBIG_IMAGE)
    >>> header["EXPTIME"] = "30 s"
    >>> for finding in sbigio.sbfitsext.check(header):
    ...     if finding.severity == "error":
    ...         print(finding.keyword, finding.message)
    EXPTIME must be a number, not '30 s'
    """
    keywords = plain_keywords(header)
    findings = list(_check_structure(header)) if isinstance(header, fits.Header) else []
    for name, keyword in KEYWORDS.items():
        value = keywords.get(name)
        if value not in (None, ""):
            findings.extend(_check_value(name, keyword, value))
        elif name in keywords:
            findings.append(Finding(name, "unknown", "has no value"))
        elif name == "DATE-OBS" and "SBIOVERS" in keywords:
            # Our readers leave it out, because FITS has no undefined date.
            findings.append(Finding(name, "unknown", "is not recorded in the file"))
        elif keyword.mandatory:
            findings.append(Finding(name, "error", "is mandatory, but missing"))
    if not keywords.get("BUNIT"):
        findings.append(Finding("BUNIT", "advice", "is missing; astropy needs it"))
    return findings


def _check_structure(header: fits.Header) -> Iterator[Finding]:
    needed = ["BITPIX", "NAXIS", "NAXIS1", "NAXIS2"]
    if "XTENSION" not in header:
        needed.insert(0, "SIMPLE")
    if header.get("BITPIX") == 16:
        needed += ["BSCALE", "BZERO"]
    for name in needed:
        if name not in header:
            yield Finding(name, "error", "is mandatory, but missing")
    if "SWMODIFY" in header and header.count("SWMODIFY") > 1:
        yield Finding("SWMODIFY", "advice", "is repeated, which ccdproc warns about")


def _check_value(name: str, keyword: Keyword, value: Any) -> Iterator[Finding]:
    # FITS reads an integer as a number, and itself makes DATAMAX a number.
    numeric = keyword.type is float or name == "DATAMAX"
    allowed = (int, float) if numeric else (keyword.type,)
    if type(value) not in allowed:
        yield Finding(name, "error", f"must be {_TYPES[keyword.type]}, not {value!r}")
    elif keyword.form in _FORMS:
        pattern, form = _FORMS[keyword.form]
        if not re.fullmatch(pattern, value.strip()):
            yield Finding(name, "error", f"must have the form {form}, not {value!r}")
        elif not _in_range(name, value):
            yield Finding(name, "error", f"is out of range: {value!r}")
    elif keyword.form and value not in FRAME_TYPES:
        listed = ", ".join(FRAME_TYPES)
        yield Finding(name, "advice", f"should be one of {listed}, not {value!r}")
    elif keyword.unit in ("mm", "mm2", "um", "electron/adu") and value <= 0:
        yield Finding(name, "advice", f"is {value}; leave it undefined if unknown")


def _in_range(name: str, value: str) -> bool:
    if name == "DATE-OBS":
        return parse_iso(value.replace("T23:59:60", "T23:59:59")) is not None
    angle = parse_angle(value)
    return angle is not None and abs(angle) <= _LARGEST_ANGLE.get(name, 360)
