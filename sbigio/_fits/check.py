"""Check a FITS file for damage, and its cards."""

from collections.abc import Iterator
from typing import Any

from astropy.io import fits

from sbigio import sbfitsext
from sbigio._base.errors import Damage, Finding, FormatError
from sbigio._base.source import Source
from sbigio._fits.ccddata import read_ccddata
from sbigio._fits.read import getheader, read_hdulist
from sbigio._hdu import checksum
from sbigio._hdu.damage import failing_image_part, has_lost_image
from sbigio._hdu.scan import RawHDU, card_value, fits_errors, scan
from sbigio._header.cards import keywords_of
from sbigio._header.dialects import is_amateur

_CHUNK = 2**20
#: What a lost sector leaves of a card. It may have taken the checksums with it.
_WIPED_CARD = "\0" * 80


def check(source: Source, **options: Any) -> list[Finding]:
    """Verify the checksums, and the header if it is of the SBFITSEXT family."""
    findings = [*check_hdus(source), *_check_nextend(source)]
    header = read_ccddata(source, **options).meta if options else getheader(source)
    if is_amateur(keywords_of(header)):
        findings += sbfitsext.check(header)
    return findings


def check_hdus(source: Source) -> Iterator[Finding]:
    """Report damage to any HDU or to the file's end, and cards that cannot be read."""
    read_hdulist(source).close()
    hdus = list(scan(source))
    for hdu in hdus:
        # As stored: a checksum is that of a null array or of a table of tiles.
        if checksum.failing_part(source, hdu):
            yield Damage(hdu.label, "error", "fails its checksum")
        elif _WIPED_CARD in hdu.stored:
            yield Damage(hdu.label, "error", "has zeros in place of some cards")
        elif hdu.is_compressed:
            yield from _check_tiles(source, hdu)
        if checksum.FAILED in hdu.text:
            yield Damage(hdu.label, "error", "is from a file that failed its checksum")
        yield from _check_padding(source, hdu)
        yield from _check_cards(hdu)
    yield from _check_end(source, hdus)


def _check_tiles(source: Source, hdu: RawHDU) -> Iterator[Finding]:
    """Decode an image, and compare it with its checksums from before compression."""
    try:
        part = failing_image_part(source, hdu)
    except FormatError as error:
        cause = error.__cause__ or error
        yield Damage(hdu.label, "error", f"cannot be decompressed ({cause})")
        return
    if part:
        what = "pixels" if part == "data" else "header"
        yield Damage(hdu.label, "error", f"fails the checksum of its plain {what}")


def _check_padding(source: Source, hdu: RawHDU) -> Iterator[Finding]:
    start = hdu.data_start + hdu.size
    padding = source.read(start, hdu.end - start)
    if len(padding) < hdu.end - start:
        yield Damage(hdu.label, "error", "is cut in its padding; its data are whole")
    elif padding.strip(b"\0") and padding.strip(b" "):
        # Without a checksum there is no telling this from a careless program.
        yield Finding(hdu.label, "advice", "has stray bytes in its padding")


def _check_cards(hdu: RawHDU) -> Iterator[Finding]:
    with fits_errors():
        for card in fits.Header.fromstring(hdu.text).cards:
            try:
                _ = card.value
            except fits.VerifyError:
                name = hdu.label.rpartition(",")[0]
                yield Finding(card.keyword, "error", f"cannot be read, in {name}")


def _check_end(source: Source, hdus: list[RawHDU]) -> Iterator[Finding]:
    last = hdus[-1]
    starts = range(last.end, source.size, _CHUNK)
    if any(source.read(start, _CHUNK).strip(b"\0 ") for start in starts):
        size = source.size - last.end
        yield Damage(
            last.label, "error", f"is followed by {size} bytes that are no HDU"
        )
    elif lost := checksum.lost_hdus(hdus):
        yield Damage(last.label, "error", f"ends a file that lacks {lost} of its HDUs")
    elif has_lost_image(source, hdus):
        yield Damage(last.label, "error", "ends the file, which has lost its image")


def _check_nextend(source: Source) -> Iterator[Finding]:
    """Only advise, because programs that remove extensions leave NEXTEND as it was."""
    primary, *extensions = scan(source)
    stated = card_value(primary.stored, "NEXTEND")
    if type(stated) is int and stated > len(extensions):
        found = f"is {stated}, but there are {len(extensions)} extensions"
        yield Finding("NEXTEND", "advice", f"{found}; the file may be cut")
