"""Plain FITS as one of the formats, with null arrays expanded."""

import io
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
from astropy.io import fits
from astropy.nddata import CCDData

from sbigio import nullarray, sbfitsext
from sbigio._base.errors import Finding, FormatError, warn
from sbigio._base.pixels import DType, cast, choose_dtype, to_image_dtype
from sbigio._base.source import FileLike, Readable, Source, open_source
from sbigio._base.target import open_target, write_blocks
from sbigio._fitstools.cards import COMMENTARY, STRUCTURAL, Meta, keywords_of
from sbigio._fitstools.dialects import is_amateur
from sbigio._fitstools.hdulist import HDUList, ImageHDU
from sbigio._fitstools.meta import as_header
from sbigio._fitstools.null_hdu import expanded_hdu, parse_null
from sbigio._fitstools.scan import RawHDU, card_value, fits_errors, is_fits, scan
from sbigio._fitstools.wcs import quiet_fixes
from sbigio._formatkit.contract import Format
from sbigio._formatkit.reading import UnitLike, amend, format_unit, parse_unit
from sbigio._formatkit.writing import IMAGE_HDUS, Writable, main_hdu

_CHUNK = 2**20


def getheader(source: Readable) -> fits.Header:
    """Return the first image's header, with the primary header if that is another."""
    with open_source(source) as file, fits_errors():
        return _first_image(file)[1]


def _first_image(file: Source) -> tuple[int, fits.Header]:
    """Return the first image's header, and its place if astropy would not find it."""
    hdus = scan(file, whole=False)
    primary = _header(next(hdus))
    for number, hdu in enumerate(() if primary.get("NAXIS") else hdus, 1):
        if tiled := card_value(hdu.text, "ZIMAGE") is True:
            header = fits.getheader(_for_astropy(file), number).copy()
        elif not _is_image(hdu) or not (header := _header(hdu)).get("NAXIS"):
            continue
        header.extend(inherited(primary, header), strip=False, end=True)
        return number * tiled, header
    return 0, primary


def inherited(primary: fits.Header, header: fits.Header) -> list[fits.Card]:
    """Return the primary header's cards that an extension does not have itself."""
    return [
        card
        for card in primary.copy().cards
        if card.keyword in ("", *COMMENTARY)
        or not (STRUCTURAL.fullmatch(card.keyword) or card.keyword in header)
    ]


def _is_image(hdu: RawHDU) -> bool:
    return hdu.text.startswith("SIMPLE") or card_value(hdu.text, "XTENSION") == "IMAGE"


def _header(hdu: RawHDU) -> fits.Header:
    null = parse_null(hdu.text)
    return fits.Header.fromstring(null.expanded_text() if null else hdu.text)


def _for_astropy(file: Source) -> Any:
    """Return something that astropy can go on reading once the source is closed."""
    if file.is_plain_file and file.path:
        return file.path
    return io.BytesIO(file.read(0, file.size))


def read_hdulist(
    source: Readable,
    *,
    unit: UnitLike = None,
    dtype: DType = None,
    header: Meta | None = None,
    memmap: bool | None = None,
    checksum: bool = False,
) -> fits.HDUList:
    """Open a FITS file with its null arrays expanded.

    ``unit``, ``dtype`` and ``header`` apply to every SCI extension, or else to
    the first image. ``memmap`` and ``checksum`` go to `astropy.io.fits.open`.
    """
    with open_source(source) as file:
        raw = list(scan(file))
        allowance = max(hdu.pixels for hdu in raw)
        nulls = [_is_image(hdu) and parse_null(hdu.text, allowance) for hdu in raw]
        with fits_errors():
            hdulist = HDUList.fromfile(
                _for_astropy(file), "readonly", memmap, uint=True, checksum=checksum
            )
        try:
            with fits_errors():
                if len(hdulist) < len(raw):
                    raise ValueError(f"HDU {len(hdulist)} cannot be read")
                for number, null in enumerate(nulls):
                    if null:
                        hdulist[number] = expanded_hdu(null)
                    elif _is_unsigned(raw[number].text):
                        hdulist[number].__class__ = ImageHDU
            if unit is not None or dtype is not None or header:
                _amend_images(hdulist, unit, dtype, header)
        except BaseException:
            hdulist.close()
            raise
        return hdulist


def _is_unsigned(text: str) -> bool:
    wanted = {
        "BITPIX": 16,
        "BZERO": 32768,
        "BSCALE": 1,
        "BLANK": None,
        "XTENSION": "IMAGE",
    }
    defaults = {"BSCALE": 1}
    return all(
        card_value(text, key, defaults.get(key)) == wanted[key] for key in wanted
    )


def _amend_images(
    hdulist: fits.HDUList, unit: UnitLike, dtype: DType, header: Meta | None
) -> None:
    for hdu in [hdu for hdu in hdulist if hdu.name == "SCI"] or [main_hdu(hdulist)]:
        amend(hdu.header, header, unit)
        if dtype is not None and hdu.data is not None:
            hdu.data = cast(hdu.data, choose_dtype(dtype, hdu.data.dtype, None))


def read_ccddata(
    source: Readable,
    *,
    unit: UnitLike = None,
    dtype: DType = None,
    header: Meta | None = None,
    **options: Any,
) -> CCDData:
    """Read with astropy's own reader, but know the unit of amateurs' files."""
    with open_source(source) as file:
        with fits_errors():
            if options.get("hdu"):
                found = fits.getheader(_for_astropy(file), options["hdu"])
                keywords = keywords_of(
                    fits.getheader(_for_astropy(file))
                ) | keywords_of(found)
            else:
                options["hdu"], found = _first_image(file)
                keywords = keywords_of(found)
        if unit is None and keywords.get("BUNIT"):
            unit = parse_unit(str(keywords["BUNIT"]))
        elif unit is None and not is_amateur(keywords):
            raise FormatError("the header has no BUNIT; pass unit=")
        bunit = format_unit("adu" if unit is None else unit)
        if bunit != found.get("BUNIT"):  # astropy logs every unit that it is given
            options["unit"] = bunit
        with quiet_fixes(), fits_errors():
            ccd = CCDData.read(_for_astropy(file), format="fits", **options)
        ccd.data = to_image_dtype(ccd.data, dtype)
        amend(ccd.meta, header, bunit)
        return ccd


def write(data: Writable, target: FileLike, *, overwrite: bool = False) -> None:
    """Write FITS. Arrays that were null, and are still uniform, stay null."""
    with open_target(target, overwrite) as file:
        write_hdus(nullarray.collapse(as_hdulist(data), only_expanded=True), file)


def copy(
    source: Readable,
    target: FileLike,
    *,
    overwrite: bool = False,
    progress: bool = False,
) -> None:
    """Copy a sound FITS file byte for byte, where astropy would reformat cards."""
    with open_source(source) as file:
        read_hdulist(file).close()
        starts = range(0, file.size, _CHUNK)
        blocks = (file.array(at, min(_CHUNK, starts.stop - at)) for at in starts)
        with open_target(target, overwrite) as out:
            write_blocks(out, blocks, starts.stop, progress)


def as_hdulist(data: Writable) -> fits.HDUList:
    """Return CCDData or a lone HDU as an HDUList."""
    if isinstance(data, fits.HDUList):
        return data
    if isinstance(data, fits.PrimaryHDU):
        return fits.HDUList([data])
    if isinstance(data, IMAGE_HDUS):
        return fits.HDUList([fits.PrimaryHDU(), data])
    if not isinstance(data, CCDData):
        raise TypeError(f"expected CCDData or an HDUList, not {type(data).__name__}")
    if data.wcs is not None and (data.wcs.cpdis1 or data.wcs.det2im1):
        warn("plain FITS drops the distortion tables of the WCS; use format='wfc3'")
    ccd = CCDData(data)  # shares the arrays
    ccd.meta = as_header(data.meta)
    hdulist = ccd.to_hdu()
    if isinstance(data.flags, np.ndarray):
        hdulist.append(fits.ImageHDU(data.flags, name="FLAGS"))
    elif data.flags is not None:
        warn("flags are written only if they are one array")
    return hdulist


class _Sink:
    """Shows astropy a plain stream, and keeps the error that it would reword."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._place = file, 0
        self.error: OSError | None = None

    def write(self, data: Any) -> None:
        try:
            self._file.write(data)
        except OSError as error:
            self.error = error
            raise
        self._place += memoryview(data).nbytes

    def tell(self) -> int:
        return self._place


def write_hdus(hdulist: fits.HDUList, file: IO[bytes]) -> None:
    """Write HDUs to any stream, renewing their checksums if they have some."""
    sink = _Sink(file)
    sums = any(key in hdu.header for hdu in hdulist for key in ("CHECKSUM", "DATASUM"))
    try:
        with fits_errors():
            hdulist.writeto(sink, output_verify="silentfix+warn", checksum=sums)
    except Exception:
        if sink.error:
            raise sink.error from None
        raise


def check(source: Source) -> list[Finding]:
    """Verify the checksums, and the header if it is of the SBFITSEXT family."""
    findings = list(check_hdus(source))
    header = getheader(source)
    if is_amateur(keywords_of(header)):
        findings += sbfitsext.check(header)
    return findings


def check_hdus(source: Source) -> Iterator[Finding]:
    """Report each HDU that fails its checksum, or has a card that cannot be read."""
    read_hdulist(source).close()
    # On the file as it is: a checksum is that of the null, not of its expansion.
    with fits_errors(), fits.open(_for_astropy(source)) as hdulist:
        for hdu in hdulist:
            if 0 in (hdu.verify_checksum(), hdu.verify_datasum()):
                yield Finding(f"{hdu.name},{hdu.ver}", "error", "fails its checksum")
            for card in hdu.header.cards:
                try:
                    _ = card.value
                except fits.VerifyError:
                    yield Finding(
                        card.keyword, "error", f"cannot be read, in {hdu.name}"
                    )


FORMAT = Format(
    name="fits",
    title="FITS",
    suffixes=(".fits", ".fit", ".fts"),
    identify=is_fits,
    getheader=getheader,
    read_hdulist=read_hdulist,
    read_ccddata=read_ccddata,
    write=write,
    check=check,
    is_fits=True,
    stream_to_fits=copy,
)
