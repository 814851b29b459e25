"""What a format offers to the rest of the package."""

import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

from astropy.io import fits
from astropy.nddata import CCDData
from astropy.table import Table

from sbigio._base.errors import Finding
from sbigio._base.source import Source


class Format(NamedTuple):
    """One row of the table of formats.

    Readers take a path, a stream or a Source, and keywords. The docstrings of
    ``read_ccddata``, ``read_table`` and ``write`` are astropy's help for users.
    """

    name: str
    title: str
    #: Lower-case suffixes that choose this format for writing; the usual one first.
    suffixes: tuple[str, ...]
    #: Recognises the content from a small read. Also gets the reader's keywords.
    identify: Callable[..., bool]
    #: Returns the image's FITS header and decodes no pixels.
    getheader: Callable[..., fits.Header]
    read_hdulist: Callable[..., fits.HDUList]
    read_ccddata: Callable[..., CCDData]
    #: Takes CCDData or HDUs, a path or a stream, ``overwrite`` and keywords.
    write: Callable[..., None]
    #: Reads all of a file and says what is wrong with its header or structure.
    check: Callable[[Source], list[Finding]]
    read_table: Callable[..., Table] | None = None
    #: Matches more suffixes for writing, which say too little about a file to read.
    loose_suffix: str = ""
    #: What to try with a file that no format recognises.
    hint: str = ""
    #: A FITS dialect, which astropy must never detect in place of its own "fits".
    is_fits: bool = False
    #: Converts to FITS in bounded memory, for a format whose files can be huge.
    stream_to_fits: Callable[..., None] | None = None


def accepted(function: Callable[..., Any], options: dict[str, Any]) -> dict[str, Any]:
    """Return those of the options that a reader or a writer names."""
    names = inspect.signature(function).parameters
    return {name: value for name, value in options.items() if name in names}
