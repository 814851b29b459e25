"""The readers of SBIG Type 3 files."""

from typing import Any

import numpy as np
from astropy.io import fits
from astropy.nddata import CCDData

from sbigio import sbfitsext
from sbigio._base.errors import Finding
from sbigio._base.pixels import DType, cast, choose_dtype
from sbigio._base.source import Readable, Source, open_source
from sbigio._codecs import SBIG_MAX_WIDTH
from sbigio._header.cards import Meta
from sbigio._header.embedded import body_hdus, read_tail
from sbigio._image.counts import add_pedestal, with_saturated
from sbigio._image.reading import UnitLike, apply_overrides, make_ccddata, make_hdulist
from sbigio.sbig._body import check_tail, encode_body, read_body
from sbigio.sbig._header import SIZE, parse_bytes, parse_quietly
from sbigio.sbig._keywords import fits_header


def getheader(source: Readable) -> fits.Header:
    """Return the SBFITSEXT header, from the first 2048 bytes alone."""
    with open_source(source) as file:
        raw = file.read(0, SIZE)
        return fits_header(parse_bytes(raw), head=raw)


def read_ccddata(
    source: Readable,
    *,
    unit: UnitLike = None,
    dtype: DType = None,
    header: Meta | None = None,
    apply_pedestal: bool = False,
    mask_saturated: bool = False,
    salvage: bool = False,
) -> CCDData:
    """Read an SBIG Type 3 image, compressed or not, with an SBFITSEXT header.

    Parameters
    ----------
    source : str, path-like or binary file
        The file, plain or compressed with gzip, bzip2, xz or zip.
    unit : str or `~astropy.units.Unit`, optional
        A unit in place of adu. The values are not converted.
    dtype : dtype or "stored", optional
        The type of the pixels, which must hold them exactly. The default is
        float32, because ccdproc's arithmetic wraps on the stored uint16.
    header : dict or `~astropy.io.fits.Header`, optional
        Cards that the file does not record, such as ``IMAGETYP``.
    apply_pedestal : bool, optional
        Add ``PEDESTAL`` to the pixels and to the levels in the header, so that
        zero means no light. ``PEDESTAL`` becomes 0.
    mask_saturated : bool, optional
        Mask the pixels at or above ``DATAMAX``.
    salvage : bool, optional
        Return the good rows of a damaged file, with the others zero and masked.

    Returns
    -------
    `~astropy.nddata.CCDData`
        With the top row first, as in the file.

    Raises
    ------
    sbigio.FormatError
        If the file is cut, damaged or of another format.

    Notes
    -----
    Besides the standard's keywords, the header has ``EACHSNAP`` (from
    ``Each_exposure``), ``RESMODE`` (``Readout_mode``), ``EXPSTATE``
    (``Exposure_state``), ``RESPONSE`` (``Response_factor``), ``ONESHOT`` for a colour
    camera, and ``USER_3`` and ``USER_4`` if another program put its own text there.
    `sbigio.sbig.read_header` has every field in full.

    A compressed row that is longer than an uncompressed one is an error, as it is in
    SBIG's own library.

    Examples
    --------
    >>> from astropy.nddata import CCDData
    >>> import sbigio
    >>> ccd = CCDData.read(sbigio.data.SBIG_IMAGE, apply_pedestal=True)
    >>> ccd.shape, ccd.meta["EXPTIME"], ccd.meta["PEDESTAL"]
    ((120, 160), 30.0, 0)
    """
    wanted = choose_dtype(dtype, np.uint16, np.float32)
    with open_source(source, salvage) as file:
        raw = file.read(0, SIZE)
        native = parse_bytes(raw)
        stays_integer = wanted == np.uint16 and not apply_pedestal
        decoded_type = np.dtype(np.uint16 if stays_integer else np.float32)
        pixels, end, mask = read_body(file, native, decoded_type, salvage)
        tail = b"" if end is None else read_tail(file, end)
        check_tail(file, native, tail)
        meta = apply_overrides(fits_header(native, head=raw, tail=tail), header, unit)
        if mask_saturated:
            mask = with_saturated(mask, pixels, meta)
        if apply_pedestal:
            pixels = add_pedestal(pixels, meta, header)
        return make_ccddata(cast(pixels, wanted), meta, unit, mask=mask)


def read_hdulist(
    source: Readable,
    *,
    unit: UnitLike = None,
    dtype: DType = None,
    header: Meta | None = None,
    apply_pedestal: bool = False,
    mask_saturated: bool = False,
    salvage: bool = False,
) -> fits.HDUList:
    """Read an SBIG Type 3 image as a primary HDU, with any mask as MASK.

    The keywords are those of ``CCDData.read.help("sbig")``. The pixels are
    uint16 by default, or float32 with ``apply_pedestal``.
    """
    if dtype is None and not apply_pedestal:
        dtype = "stored"
    with open_source(source, salvage) as file:
        ccd = read_ccddata(
            file,
            unit=unit,
            dtype=dtype,
            header=header,
            apply_pedestal=apply_pedestal,
            mask_saturated=mask_saturated,
            salvage=salvage,
        )
        bodies = [] if apply_pedestal or salvage else _original_rows_hdus(file, ccd)
        return make_hdulist(ccd.data, ccd.meta, *bodies, mask=ccd.mask)


def check(source: Source, **options: Any) -> list[Finding]:
    """Decode the whole file, and compare its header with SBFITSEXT."""
    return sbfitsext.check(read_ccddata(source, **options).meta)


def _original_rows_hdus(file: Source, ccd: CCDData) -> list[fits.ImageHDU]:
    """Keep the file's own rows, if another program has coded them its own way."""
    compressed = parse_quietly(file.read(0, SIZE)).compressed
    if compressed and ccd.shape[1] > SBIG_MAX_WIDTH:
        return body_hdus(file, SIZE, ours=b"")
    blocks = encode_body(ccd.data.astype(np.uint16, copy=False), compressed)
    return body_hdus(file, SIZE, b"".join(block.tobytes() for block in blocks))
