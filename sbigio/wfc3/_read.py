"""The readers of HST imsets."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.nddata import CCDData
from astropy.table import Column, MaskedColumn, Table

from sbigio._base.errors import Finding, FormatError, warn
from sbigio._base.pixels import DType
from sbigio._base.source import Readable, Source, open_source
from sbigio._base.text import to_number
from sbigio._fitstools.cards import Meta
from sbigio._fitstools.null_hdu import Expanded
from sbigio._fitstools.scan import BLOCK, card_value, fits_errors, is_fits, scan
from sbigio._formatkit.contract import Fact
from sbigio._formatkit.imset_layout import ImsetList
from sbigio._formatkit.plain_fits import read as fits_read
from sbigio._formatkit.reading import UnitLike
from sbigio.wfc3 import _check
from sbigio.wfc3._flags import BadBits, bad_bit_mask
from sbigio.wfc3._imsets import ARRAYS, Imsets, group
from sbigio.wfc3._to_keywords import merge_headers

_INSTRUMENTS = ("WFC3", "ACS", "STIS", "NICMOS")
#: The keyword that each way of choosing an imset goes by.
_CHOICES = {"imset": "EXTVER", "chip": "CCDCHIP", "sampnum": "SAMPNUM"}


def identify(source: Source, **options: Any) -> bool:
    """Recognise an HST file with imsets by its primary header."""
    if not is_fits(source):
        return False
    text = source.read(0, 4 * BLOCK).decode("latin-1")
    instrument = str(card_value(text, "INSTRUME")).strip()
    return instrument in _INSTRUMENTS and card_value(text, "NAXIS") == 0


def _science_headers(source: Source) -> Iterator[fits.Header]:
    for hdu in scan(source, whole=False):
        if card_value(hdu.text, "EXTNAME") == "SCI":
            yield fits.Header.fromstring(hdu.text)


def getheader(
    source: Readable,
    *,
    imset: int | None = None,
    chip: int | None = None,
    sampnum: int | None = None,
) -> fits.Header:
    """Return an imset's header, merged with the primary header."""
    with open_source(source) as file, fits_errors():
        primary = fits.Header.fromstring(next(scan(file, whole=False)).text)
        headers = _science_headers(file)
        if imset is chip is sampnum is None:
            first = next(headers, None)
            return primary if first is None else merge_headers(primary, first)
        listed = list(headers)
        return merge_headers(primary, listed[_choose(listed, imset, chip, sampnum)])


def read_ccddata(
    source: Readable,
    *,
    imset: int | None = None,
    chip: int | None = None,
    sampnum: int | None = None,
    bad_bits: BadBits = None,
    unit: UnitLike = None,
    dtype: DType = None,
    header: Meta | None = None,
) -> CCDData:
    """Read one imset of an HST file from WFC3, ACS, STIS or NICMOS.

    SCI comes with its own ERR as the uncertainty, its DQ as ``mask`` and
    ``flags``, the primary header merged in, and the WCS with its distortion
    tables. Null arrays are expanded. `sbigio.wfc3.imsets` reaches the others.

    Parameters
    ----------
    source : str, path-like or binary file
        The file, plain or compressed with gzip, bzip2 or xz.
    imset, chip, sampnum : int, optional
        One of these chooses the imset: by ``EXTVER``, by ``CCDCHIP`` or by
        ``SAMPNUM``. The default is the first in the file: the last read of an
        IR ramp, or chip 2 of UVIS, which a warning then says.
    bad_bits : int, str or list, optional
        The DQ flags that mask a pixel: a bit mask, names such as
        ``"HOT,SATURATED"``, or ``"sdqflags"`` for those that the header calls
        serious. By default, any flag.
    unit : str or `~astropy.units.Unit`, optional
        A unit in place of that of ``BUNIT``, where COUNTS is adu. The values
        are not converted.
    dtype : dtype or "stored", optional
        The type of the pixels, which must hold them exactly; float32 by default.
    header : dict or `~astropy.io.fits.Header`, optional
        Cards to add to the header.

    Returns
    -------
    `~astropy.nddata.CCDData`

    Raises
    ------
    sbigio.FormatError
        If the file is damaged, or has no such imset.
    """
    with (
        open_source(source) as file,
        Imsets(file, unit, dtype, header, bad_bits) as sets,
    ):
        with fits_errors():
            headers = list(_science_headers(file))
            chips = [_value(science, "CCDCHIP") for science in headers]
        if imset is chip is sampnum is None and len(set(chips)) > 1:
            warn(
                f"chip {chips[0]} was read, but the file has {_listed(chips)}; choose "
                "one with chip="
            )
        return sets[_choose(headers, imset, chip, sampnum)]


def read_hdulist(
    source: Readable,
    *,
    imset: int | None = None,
    chip: int | None = None,
    sampnum: int | None = None,
    bad_bits: BadBits = None,
    unit: UnitLike = None,
    dtype: DType = None,
    header: Meta | None = None,
    memmap: bool | None = None,
    checksum: bool = False,
) -> fits.HDUList:
    """Open an HST file with its null arrays expanded.

    The keywords are those of ``CCDData.read.help("wfc3")``. Choosing an imset
    leaves out the others. ``bad_bits`` adds a MASK extension to each imset.
    ``memmap`` and ``checksum`` go to `astropy.io.fits.open`.
    """
    with open_source(source) as file:
        hdulist = fits_read.read_hdulist(
            file,
            unit=unit,
            dtype=dtype,
            header=header,
            memmap=memmap,
            checksum=checksum,
        )
        if imset is chip is sampnum is bad_bits is None:
            return hdulist
        try:
            return _selection(hdulist, (imset, chip, sampnum), bad_bits)
        except BaseException:
            hdulist.close()
            raise


def _selection(
    hdulist: fits.HDUList, choices: tuple[int | None, ...], bad_bits: BadBits
) -> fits.HDUList:
    """Return a file's HDUs without the imsets that are not chosen, and with masks."""
    sets = [hdus for hdus in group(hdulist) if "SCI" in hdus]
    kept = list(hdulist)
    if any(choice is not None for choice in choices):
        sets = [sets[_choose([hdus["SCI"].header for hdus in sets], *choices)]]
        version = sets[0]["SCI"].ver
        kept = [hdu for hdu in kept if hdu.name not in ARRAYS or hdu.ver == version]
    for hdus in sets:
        if bad_bits is not None and "DQ" in hdus and hdus["DQ"].shape:
            bits = bad_bit_mask(
                bad_bits, merge_headers(kept[0].header, hdus["SCI"].header)
            )
            mask = (hdus["DQ"].data.astype(np.uint16) & bits) != 0
            kept.append(fits.ImageHDU(mask.view("u1"), name="MASK", ver=hdus["DQ"].ver))
    if "NEXTEND" in kept[0].header:
        kept[0].header["NEXTEND"] = len(kept) - 1
    selection = ImsetList(kept)
    selection.parent = hdulist
    return selection


def choose_hdu(header: fits.Header) -> dict[str, Any] | None:
    """Choose the imset of an HDU. Only SCI stands for its whole imset."""
    if header.get("EXTNAME") != "SCI":
        return None
    return {"imset": header.get("EXTVER", 1)}


def check(source: Source, **options: Any) -> list[Finding]:
    """Check the whole file and, if there are keywords, that it reads with them."""
    findings = _check.check(source)
    if options:
        read_hdulist(source, **options).close()
    return findings


def summarize(source: Source) -> list[Fact]:
    """Say how many imsets a file has."""
    return [Fact("imsets", len(read_table(source)))]


def _value(header: fits.Header, keyword: str) -> int | None:
    number = to_number(header.get(keyword, 1 if keyword == "EXTVER" else None))
    # Drizzled files have CCDCHIP = '-999'.
    return int(number) if number is not None and number >= 0 else None


def _listed(values: list[int | None]) -> str:
    return ", ".join(map(str, sorted({v for v in values if v is not None}))) or "none"


def _choose(headers: list[fits.Header], *choices: int | None) -> int:
    """Return the place of the imset that ``imset``, ``chip`` or ``sampnum`` names."""
    given = {k: v for k, v in zip(_CHOICES, choices, strict=True) if v is not None}
    if not given:
        return 0
    if len(given) > 1:
        raise FormatError(f"give only one of {' and '.join(f'{k}=' for k in given)}")
    ((name, wanted),) = given.items()
    with fits_errors():
        found = {k: [_value(h, key) for h in headers] for k, key in _CHOICES.items()}
    if wanted not in found[name]:
        there = "; ".join(f"{key}: {_listed(values)}" for key, values in found.items())
        raise FormatError(f"there is no {name} {wanted!r}; the file has {there}")
    return found[name].index(wanted)


def read_table(source: Readable) -> Table:
    """List the imsets of an HST file, one in each row, without reading pixels.

    Parameters
    ----------
    source : str, path-like or binary file
        The file, plain or compressed with gzip, bzip2 or xz.

    Returns
    -------
    `~astropy.table.Table`
        With the columns ``imset``, ``chip``, ``sampnum``, ``samptime``,
        ``deltatim``, ``height``, ``width``, ``bunit``, ``extensions`` and
        ``nulls``. What a header does not have is masked.
    """
    with (
        open_source(source) as file,
        fits_read.read_hdulist(file) as hdulist,
        fits_errors(),
    ):
        sets = [hdus for hdus in group(hdulist) if "SCI" in hdus]
        headers = [hdus["SCI"].header for hdus in sets]
        columns = [
            _masked(name, [_value(header, key) for header in headers], int)
            for name, key in _CHOICES.items()
        ]
        for key in ("SAMPTIME", "DELTATIM"):
            seconds = [to_number(header.get(key)) for header in headers]
            columns.append(_masked(key.lower(), seconds, float, "s"))
        for name, key in [("height", "NAXIS2"), ("width", "NAXIS1")]:
            columns.append(_masked(name, [header.get(key) for header in headers], int))
        texts = {
            "bunit": [str(header.get("BUNIT", "")) for header in headers],
            "extensions": [",".join(hdus) for hdus in sets],
            "nulls": [
                ",".join(name for name in hdus if isinstance(hdus[name], Expanded))
                for hdus in sets
            ],
        }
        return Table(columns + [Column(texts[name], name, str) for name in texts])


def _masked(
    name: str, values: list[Any], kind: type, unit: str | None = None
) -> Column:
    data: np.ndarray = np.array([value or 0 for value in values], kind)
    if None not in values:
        return Column(data, name, unit=unit)
    return MaskedColumn(data, name, [value is None for value in values], unit=unit)
