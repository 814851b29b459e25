"""Check that a file's imsets are complete and consistent."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

from astropy.io import fits

from sbigio import nullarray
from sbigio._base.errors import Damage, Finding, in_python
from sbigio._base.source import Readable, Source, open_source
from sbigio._fits import check as fits_check
from sbigio._fits import read as fits_read
from sbigio._hdu.scan import fits_errors
from sbigio.wfc3._read import read_hdulist
from sbigio.wfc3._structure import (
    ARRAYS,
    are_reads,
    group_by_imset,
    is_from_ramp,
    is_last_first,
)


def check(source: Readable | fits.HDUList) -> list[Finding]:
    """List the missing, repeated and mismatched extensions of an HST file.

    It also notices reads that are not last first, and a wrong ``NSAMP``.

    Parameters
    ----------
    source : str, path-like, binary file or `~astropy.io.fits.HDUList`
        The file. Its checksums are verified too, unless it is given as HDUs.

    Returns
    -------
    list of `sbigio.Finding`
        Each names an extension, such as ``ERR,2``, or a card as its ``keyword``.

    Examples
    --------
    >>> import sbigio
    >>> with sbigio.open(sbigio.data.WFC3_UVIS_FLT) as hdus:
    ...     del hdus["ERR", 2]
    ...     for finding in sbigio.wfc3.check(hdus):
    ...         print(finding.keyword, finding.message)
    ERR,2 is missing
    NEXTEND is 6, but there are 5 extensions
    """
    if isinstance(source, fits.HDUList):
        return list(_findings(nullarray.expand(source)))
    with (
        open_source(source) as file,
        fits_read.read_hdulist(file) as hdulist,
        fits_errors(),
    ):
        return [*_findings(hdulist), *fits_check.check_hdus(file)]


def check_with_options(source: Source, **options: Any) -> list[Finding]:
    """Check the whole file and, if there are keywords, that it reads with them."""
    findings = check(source)
    if options:
        read_hdulist(source, **options).close()
    return findings


def _findings(hdulist: fits.HDUList) -> Iterator[Finding]:
    sets = group_by_imset(hdulist)
    primary = hdulist[0].header
    if not sets:
        yield Damage("SCI", "error", "is missing: the file has no imsets")
    names = Counter(f"{hdu.name},{hdu.ver}" for hdu in hdulist if hdu.name in ARRAYS)
    for name, count in names.items():
        if count > 1:
            yield Finding(name, "error", "is repeated")
    anywhere = {name for hdus in sets for name in hdus}
    is_drizzled = "WHT" in anywhere
    companions = {"CTX"} if is_drizzled else {"ERR", "DQ"}
    needed = {"SCI"} | companions | anywhere
    for hdus in sets:
        yield from _imset_findings(hdus, needed)
    if primary.get("DETECTOR") == "IR" and not is_drizzled:
        for name in ("SAMP", "TIME"):
            if name not in anywhere:
                yield Finding(name, "advice", "is missing, though IR files have it")
    yield from _read_findings(primary, [hdus["SCI"] for hdus in sets if "SCI" in hdus])
    if (stated := primary.get("NEXTEND")) not in (None, len(hdulist) - 1):
        found = f"is {stated}, but there are {len(hdulist) - 1} extensions"
        yield Finding("NEXTEND", "advice", found)


def _read_findings(primary: fits.Header, science: list[Any]) -> Iterator[Finding]:
    """Find what would make calwf3 misread the ramp of a raw or an ima file."""
    headers = [hdu.header for hdu in science]
    if are_reads(headers):
        if not is_last_first(science):
            found = (
                "is out of order: the imsets must be numbered from 1, beginning with "
                "the last read; "
                + in_python("writing the file with format='wfc3' mends that")
            )
            yield Finding("SAMPNUM", "error", found)
    elif len(headers) != 1 or "SAMPNUM" not in headers[0] or not is_from_ramp(primary):
        return
    if (stated := primary.get("NSAMP")) not in (None, len(headers)):
        found = f"is {stated}, but the number of reads is {len(headers)}"
        yield Finding("NSAMP", "error", found)


def _imset_findings(hdus: dict[str, Any], needed: set[str]) -> Iterator[Finding]:
    version = next(iter(hdus.values())).ver
    shape = hdus["SCI"].shape if "SCI" in hdus else ()
    for name in ARRAYS:
        if name not in needed:
            continue
        label = f"{name},{version}"
        if name not in hdus:
            yield Damage(label, "error", "is missing")
        elif not hdus[name].shape and name == "SCI":
            yield Damage(label, "error", "has no array")
        elif not hdus[name].shape:
            yield Finding(label, "advice", "has no array")
        elif shape and not _matches_science(name, hdus[name].shape, shape):
            found = f"has shape {hdus[name].shape}, but SCI has {shape}"
            yield Damage(label, "error", found)


def _matches_science(
    name: str, shape: tuple[int, ...], science: tuple[int, ...]
) -> bool:
    if name == "CTX" and shape[1:] == science:
        return True  # a context image has a plane for every 32 inputs
    return shape == science
