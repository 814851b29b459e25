"""The table of formats, which drives everything that is not one format's own."""

import os
import re
from collections.abc import Container
from typing import Any

from sbigio._base.errors import FormatError, check_choice, way_out
from sbigio._base.source import FileLike, Source, name_of, plain_name
from sbigio._fits import entry as fits
from sbigio._image.contract import Export, Format
from sbigio._image.inputs import add_format
from sbigio.avhrr import _entry as avhrr
from sbigio.sbig import _entry as sbig
from sbigio.ser import _entry as ser
from sbigio.st4 import _entry as st4
from sbigio.wfc3 import _entry as wfc3

#: In the order of identification: a dialect comes before plain FITS, and ST-4,
#: whose signature is one byte, comes last.
FORMATS = {
    format.name: format
    for format in (
        sbig.FORMAT,
        ser.FORMAT,
        avhrr.FORMAT,
        wfc3.FORMAT,
        fits.PLAIN,
        fits.COMPRESSED,
        fits.CAMERA,
        st4.FORMAT,
    )
}
FITS, CAMERA_FITS = fits.PLAIN, fits.CAMERA
#: All formats but the dialects of FITS, which in astropy would clash with "fits".
DETECTED = [each for each in FORMATS.values() if each is FITS or not each.is_fits]
#: The keywords that any of the readers takes.
READER_OPTIONS = {name for each in FORMATS.values() for name in each.options.read}
#: What ``convert`` can write besides the formats. Each takes one format's files.
EXPORTS = {each.name: each for format in FORMATS.values() for each in format.exports}

for _format in FORMATS.values():
    add_format(_format)


def by_name(name: str) -> Format:
    """Return the format that the user has named."""
    check_choice("format", name, *FORMATS)
    return FORMATS[name]


def by_content(source: Source, **options: Any) -> Format | None:
    """Return the format of a file, if it has one of ours."""
    return next((f for f in FORMATS.values() if f.identify(source, **options)), None)


def by_marker(keywords: Container[str]) -> Format:
    """Return the format that an image first came from, as far as its header tells."""
    return next(
        (f for f in FORMATS.values() if f.marker and f.marker in keywords), FITS
    )


def by_suffix(name: str | os.PathLike[str]) -> Format | None:
    """Return the format that a file's name suggests."""
    suffix = plain_name(name).suffix.lower()
    return next((f for f in FORMATS.values() if suffix in f.suffixes), None)


def by_target_suffix(name: str | os.PathLike[str]) -> Format | None:
    """Return the format that a name chooses for writing."""
    if found := by_suffix(name):
        return found
    suffix = plain_name(name).suffix.lower()
    for format in FORMATS.values():
        if format.loose_suffix and re.fullmatch(format.loose_suffix, suffix):
            return format
    return None


def export_for(target: FileLike, name: str | None) -> Export | None:
    """Return the export that is named, or else that a target's suffix chooses."""
    if name is not None:
        return EXPORTS.get(name)
    suffix = plain_name(name_of(target)).suffix.lower()
    return next((each for each in EXPORTS.values() if suffix in each.suffixes), None)


def for_reading(source: Source, name: str | None, **options: Any) -> Format:
    """Choose a reader. If only the suffix fits, that reader says what is wrong."""
    if name is not None:
        return by_name(name)
    if found := by_content(source, **options) or by_suffix(source.name):
        return found
    titles = ", ".join(format.title for format in DETECTED)
    hints = "".join(f" ({format.hint})" for format in FORMATS.values() if format.hint)
    raise FormatError(
        f"the content is none of {titles}"
        + way_out(f"{hints}; pass format= to learn why one does not fit", "")
    )


def for_writing(target: FileLike, name: str | None) -> Format:
    """Choose a writer, by the target's suffix if it is not named."""
    if export := export_for(target, name):
        convert = way_out("sbigio.convert()", "'sbigio convert'")
        raise FormatError(
            f"{name_of(target)}: {export.title} is made only from a file; use {convert}"
        )
    if name is not None:
        return by_name(name)
    if found := by_target_suffix(name_of(target)):
        return found
    suffixes = ", ".join(each.suffixes[0] for each in FORMATS.values() if each.suffixes)
    raise FormatError(
        f"{name_of(target)}: the name does not tell the format; end it with one of "
        f"{suffixes}" + way_out(f", or pass format= as one of {', '.join(FORMATS)}", "")
    )
