"""The readers of HST files, which choose one imset or list them all."""

from typing import Any, NamedTuple

import numpy as np
from astropy.io import fits
from astropy.nddata import CCDData
from astropy.table import Column, MaskedColumn, Table

from sbigio._base.errors import FormatError, in_python, warn
from sbigio._base.pixels import DType
from sbigio._base.source import Readable, Source, open_source
from sbigio._base.text import to_number
from sbigio._fits import read as fits_read
from sbigio._fits.imset import ImsetList
from sbigio._hdu.nulls import Expanded
from sbigio._hdu.scan import card_value, fits_errors, scan
from sbigio._header.cards import Meta
from sbigio._image.contract import Fact
from sbigio._image.reading import UnitLike
from sbigio._wcs.store import make_primary
from sbigio.wfc3._flags import BadBits, bad_bit_mask, warn_without_flags
from sbigio.wfc3._imsets import Imsets
from sbigio.wfc3._keywords import merge_headers
from sbigio.wfc3._structure import PER_IMSET, are_reads, count_reads, science_imsets
from sbigio.wfc3._wcs import find_key

#: The keyword that each way of choosing an imset goes by.
_CHOICE_KEYWORDS = {"imset": "EXTVER", "chip": "CCDCHIP", "sampnum": "SAMPNUM"}


class _Choice(NamedTuple):
    """The keywords with which a caller chooses an imset."""

    imset: int | None
    chip: int | None
    sampnum: int | None

    @property
    def given(self) -> dict[str, int]:
        """Those that the caller gave."""
        return {k: value for k, value in self._asdict().items() if value is not None}

    def find(self, headers: list[fits.Header]) -> int:
        """Return the place of the chosen imset's SCI header; by default, 0."""
        if not self.given:
            return 0
        if len(self.given) > 1:
            names = " and ".join(f"{name}=" for name in self.given)
            raise FormatError(f"give only one of {names}")
        name, wanted = next(iter(self.given.items()))
        found = {way: _imset_numbers(headers, way) for way in _CHOICE_KEYWORDS}
        if wanted not in found[name]:
            there = "; ".join(f"{way}: {_list_numbers(found[way])}" for way in found)
            raise FormatError(f"there is no {name} {wanted!r}; the file has {there}")
        return found[name].index(wanted)


def getheader(
    source: Readable,
    *,
    imset: int | None = None,
    chip: int | None = None,
    sampnum: int | None = None,
) -> fits.Header:
    """Return an imset's header, merged with the primary header."""
    choice = _Choice(imset, chip, sampnum)
    with open_source(source) as file, fits_errors():
        hdus = scan(file, whole=False)
        primary = fits.Header.fromstring(next(hdus).text)
        science = (
            fits.Header.fromstring(hdu.text)
            for hdu in hdus
            if card_value(hdu.text, "EXTNAME") == "SCI"
        )
        if choice.given:
            headers = list(science)
            return merge_headers(primary, headers[choice.find(headers)])
        first = next(science, None)  # the rest of the file need not be read
        return primary if first is None else merge_headers(primary, first)


def read_ccddata(
    source: Readable,
    *,
    imset: int | None = None,
    chip: int | None = None,
    sampnum: int | None = None,
    bad_bits: BadBits = None,
    wcs_key: str = " ",
    unit: UnitLike = None,
    dtype: DType = None,
    header: Meta | None = None,
    memmap: bool | None = None,
    checksum: bool = False,
) -> CCDData:
    """Read one imset of an HST file from WFC3, ACS, STIS or NICMOS.

    SCI comes with its own ERR as the uncertainty, its DQ as ``mask`` and
    ``flags``, the primary header merged in, and the WCS with its distortion
    tables. Null arrays are expanded. `sbigio.wfc3.imsets` reads every imset.

    Give ``format="wfc3"``. Without it, astropy reads the file as plain FITS, and
    ignores keywords such as ``chip``.

    Parameters
    ----------
    source : str, path-like or binary file
        The file, plain or compressed with gzip, bzip2, xz or zip.
    imset, chip, sampnum : int, optional
        One of these chooses the imset: by ``EXTVER``, by ``CCDCHIP`` or by
        ``SAMPNUM``. The default is the first in the file: the last read of an
        IR ramp, or chip 2 of UVIS, with a warning that there is another chip.
    bad_bits : int, str or list, optional
        The DQ flags that mask a pixel: a bit mask, names such as
        ``"HOT,SATURATED"``, or ``"sdqflags"`` for those that the header calls
        serious. By default, any flag. A drizzled image has no flags, and is
        masked where it has no weight.
    wcs_key : str, optional
        The letter of an alternate WCS to use in place of the primary one, such
        as ``"O"`` for the pipeline's original.
    unit : str or `~astropy.units.Unit`, optional
        A unit in place of that of ``BUNIT``, where COUNTS is adu. The values
        are not converted.
    dtype : dtype or "stored", optional
        The type of the pixels, which must hold them exactly; float32 by default.
    header : dict or `~astropy.io.fits.Header`, optional
        Cards to add to the header.
    memmap : bool, optional
        Has no effect: the imset is read into memory, and the file is closed.
    checksum : bool, optional
        Verify the checksums, as `astropy.io.fits.open` does.

    Returns
    -------
    `~astropy.nddata.CCDData`

    Raises
    ------
    sbigio.FormatError
        If the file is damaged, or has no such imset.

    Notes
    -----
    SIP is applied only if ``CTYPE1`` ends in ``-SIP``, because a drizzled image may
    still carry the polynomial. When an image that was read with ``wcs_key`` is
    written, that solution becomes the primary one, and the former is kept under
    another letter. If the chosen one has no SIP, those that need it are left out,
    with a warning.

    Examples
    --------
    >>> from astropy.nddata import CCDData
    >>> import sbigio
    >>> ccd = CCDData.read(sbigio.data.WFC3_UVIS_FLT, format="wfc3", chip=1)
    >>> print(ccd.meta["CCDCHIP"], ccd.unit, ccd.mask.sum())
    1 electron 4
    """
    choice = _Choice(imset, chip, sampnum)
    with (
        open_source(source) as file,
        Imsets(file, unit, dtype, header, bad_bits, wcs_key) as imsets,
    ):
        if checksum:
            fits_read.verify_checksums(file)
        headers = imsets._science_headers()
        if not choice.given:
            _warn_of_other_chips(headers)
        return imsets[choice.find(headers)]


def read_hdulist(
    source: Readable,
    *,
    imset: int | None = None,
    chip: int | None = None,
    sampnum: int | None = None,
    bad_bits: BadBits = None,
    wcs_key: str = " ",
    unit: UnitLike = None,
    dtype: DType = None,
    header: Meta | None = None,
    memmap: bool | None = None,
    checksum: bool = False,
) -> fits.HDUList:
    """Open an HST file with its null arrays expanded.

    The keywords are those of ``CCDData.read.help("wfc3")``. Choosing an imset
    leaves out the others. ``bad_bits`` gives each imset a new MASK extension.
    ``wcs_key`` makes that alternate WCS the primary one of each SCI header.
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
        choice = _Choice(imset, chip, sampnum)
        if not choice.given and bad_bits is None and wcs_key == " ":
            return hdulist
        try:
            return _select(hdulist, choice, bad_bits, wcs_key)
        except BaseException:
            hdulist.close()
            raise


def _select(
    hdulist: fits.HDUList, choice: _Choice, bad_bits: BadBits, wcs_key: str
) -> fits.HDUList:
    """Return a file's HDUs without the imsets that are not chosen, and with masks."""
    imsets = science_imsets(hdulist)
    primary = hdulist[0].header
    kept = list(hdulist)
    if choice.given:
        headers = [hdus["SCI"].header for hdus in imsets]
        chosen = imsets[choice.find(headers)]
        if are_reads(headers) and "NSAMP" in primary:
            count_reads(primary, [chosen["SCI"].header])
        version = chosen["SCI"].ver
        kept = [hdu for hdu in kept if hdu.name not in PER_IMSET or hdu.ver == version]
        imsets = [chosen]
    for hdus in imsets:
        science = hdus["SCI"].header
        if key := find_key(wcs_key, science):
            if "EQUINOX" in primary:  # part of the WCS that is to be put aside
                science.setdefault("EQUINOX", primary["EQUINOX"])
            make_primary(science, key)
        if "DQ" not in hdus or not hdus["DQ"].shape:
            warn_without_flags(bad_bits, merge_headers(primary, science))
        elif bad_bits is not None:
            mask = _mask_hdu(primary, hdus, bad_bits)
            kept = [hdu for hdu in kept if (hdu.name, hdu.ver) != ("MASK", mask.ver)]
            kept.append(mask)
    if "NEXTEND" in primary:
        primary["NEXTEND"] = len(kept) - 1
    selection = ImsetList(kept)
    selection.parent = hdulist
    return selection


def _mask_hdu(
    primary: fits.Header, imset: dict[str, Any], bad_bits: BadBits
) -> fits.ImageHDU:
    bits = bad_bit_mask(bad_bits, merge_headers(primary, imset["SCI"].header))
    mask = (imset["DQ"].data.astype(np.uint16) & bits) != 0
    return fits.ImageHDU(mask.view(np.uint8), name="MASK", ver=imset["DQ"].ver)


def read_table(source: Readable) -> Table:
    """List the imsets of an HST file, one in each row, without reading pixels.

    Parameters
    ----------
    source : str, path-like or binary file
        The file, plain or compressed with gzip, bzip2, xz or zip.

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
        sets = science_imsets(hdulist)
        headers = [hdus["SCI"].header for hdus in sets]
        columns = [
            _number_column(way, _imset_numbers(headers, way), int)
            for way in _CHOICE_KEYWORDS
        ]
        for key in ("SAMPTIME", "DELTATIM"):
            seconds = [to_number(header.get(key)) for header in headers]
            columns.append(_number_column(key.lower(), seconds, float, unit="s"))
        for name, key in [("height", "NAXIS2"), ("width", "NAXIS1")]:
            columns.append(
                _number_column(name, [header.get(key) for header in headers], int)
            )
        texts = {
            "bunit": [str(header.get("BUNIT", "")) for header in headers],
            "extensions": [",".join(hdus) for hdus in sets],
            "nulls": [
                ",".join(name for name in hdus if isinstance(hdus[name], Expanded))
                for hdus in sets
            ],
        }
        return Table(columns + [Column(texts[name], name, str) for name in texts])


def _number_column(
    name: str, values: list[Any], kind: type, unit: str | None = None
) -> Column:
    data: np.ndarray = np.array([value or 0 for value in values], kind)
    if None not in values:
        return Column(data, name, unit=unit)
    return MaskedColumn(data, name, [value is None for value in values], unit=unit)


def summarize(source: Source) -> list[Fact]:
    """Say how many imsets a file has."""
    return [Fact("imsets", len(read_table(source)))]


def choose_hdu(header: fits.Header) -> dict[str, Any] | None:
    """Choose the imset of an HDU. Only SCI stands for its whole imset."""
    if header.get("EXTNAME") != "SCI":
        return None
    return {"imset": header.get("EXTVER", 1)}


def _imset_numbers(headers: list[fits.Header], way: str) -> list[int | None]:
    """Return the ``"imset"``, ``"chip"`` or ``"sampnum"`` of each SCI header."""
    with fits_errors():
        return [_read_number(header, _CHOICE_KEYWORDS[way]) for header in headers]


def _warn_of_other_chips(headers: list[fits.Header]) -> None:
    """Warn, if the first imset is not the only chip, that it alone was read."""
    chips = _imset_numbers(headers, "chip")
    if len(set(chips)) > 1:
        warn(
            f"chip {chips[0]} was read, but the file has {_list_numbers(chips)}; "
            + in_python("choose one with chip=")
        )


def _read_number(header: fits.Header, keyword: str) -> int | None:
    default = 1 if keyword == "EXTVER" else None
    number = to_number(header.get(keyword, default))
    if number is None or number < 0:  # drizzled files have CCDCHIP = '-999'
        return None
    return int(number)


def _list_numbers(numbers: list[int | None]) -> str:
    known = sorted({number for number in numbers if number is not None})
    return ", ".join(map(str, known)) or "none"
