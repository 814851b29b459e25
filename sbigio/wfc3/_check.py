"""Check that a file's imsets are complete and consistent."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

from astropy.io import fits

from sbigio import nullarray
from sbigio._base.errors import Finding
from sbigio._base.source import Readable, Source, open_source
from sbigio._fitstools.scan import fits_errors
from sbigio._formatkit.plain_fits import check as fits_check
from sbigio._formatkit.plain_fits import read as fits_read
from sbigio.wfc3._grouping import ARRAYS, group_by_imset
from sbigio.wfc3._hdulist import read_hdulist


def check(source: Readable | fits.HDUList) -> list[Finding]:
    """List the missing, repeated and mismatched extensions of an HST file.

    Parameters
    ----------
    source : str, path-like, binary file or `~astropy.io.fits.HDUList`
        The file. Its checksums are verified too, unless it is given as HDUs.

    Returns
    -------
    list of `sbigio.Finding`
        Each names an extension, such as ``ERR,2``, as its ``keyword``.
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
        yield Finding("SCI", "error", "is missing: the file has no imsets")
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
    if (stated := primary.get("NEXTEND")) not in (None, len(hdulist) - 1):
        found = f"is {stated}, but there are {len(hdulist) - 1} extensions"
        yield Finding("NEXTEND", "advice", found)


def _imset_findings(hdus: dict[str, Any], needed: set[str]) -> Iterator[Finding]:
    version = next(iter(hdus.values())).ver
    shape = hdus["SCI"].shape if "SCI" in hdus else ()
    for name in ARRAYS:
        if name not in needed:
            continue
        label = f"{name},{version}"
        if name not in hdus:
            yield Finding(label, "error", "is missing")
        elif not hdus[name].shape:
            yield Finding(label, "error" if name == "SCI" else "advice", "has no array")
        elif shape and not _matches_science(name, hdus[name].shape, shape):
            found = f"has shape {hdus[name].shape}, but SCI has {shape}"
            yield Finding(label, "error", found)


def _matches_science(
    name: str, shape: tuple[int, ...], science: tuple[int, ...]
) -> bool:
    if name == "CTX" and shape[1:] == science:
        return True  # a context image has a plane for every 32 inputs
    return shape == science
