"""The readers of CoastWatch files."""

from typing import Any, NamedTuple

import numpy as np
from astropy.io import fits
from astropy.nddata import CCDData

from sbigio import sbfitsext
from sbigio._base.errors import Finding
from sbigio._base.pixels import DType, cast, choose_dtype, is_stored
from sbigio._base.source import Readable, Source, open_source
from sbigio._header.cards import Keywords, Meta
from sbigio._header.embedded import body_hdus, native_cards, read_tail
from sbigio._image.reading import UnitLike, apply_overrides, make_ccddata, make_hdulist
from sbigio.avhrr._body import Body, Layout, encode_body, read_body, read_head
from sbigio.avhrr._calibration import scale_of, shift, to_values, vacated
from sbigio.avhrr._header import Header, Product
from sbigio.avhrr._keywords import fits_header
from sbigio.avhrr._wcs import make_wcs, wcs_keywords

#: The most pixels that a shift may push off the image and a header still carry.
_MAX_HIDDEN = 2**15


class _Scene(NamedTuple):
    header: Header
    layout: Layout
    body: Body
    data: np.ndarray
    mask: np.ndarray | None
    meta: fits.Header
    wcs: Keywords


def read_header(source: Readable, product: Product | None = None) -> Header:
    """Read the native header of a CoastWatch file.

    Parameters
    ----------
    source : str, path-like or binary file
        The file, plain or compressed with gzip, bzip2, xz or zip.
    product : {None, "imgmap", "sstmap"}, optional
        The program that made the file; IMGMAP by default.

    Returns
    -------
    `Header`

    Examples
    --------
    >>> import sbigio
    >>> header = sbigio.avhrr.read_header(sbigio.data.AVHRR_SST)
    >>> header.satellite, header.variable, header.shape
    ('NOAA-16', 'nlsst_split', (160, 200))
    """
    with open_source(source) as file:
        _, header, _ = read_head(file, product)
        return header


def getheader(
    source: Readable, *, calibrate: bool = True, product: Product | None = None
) -> fits.Header:
    """Return the SBFITSEXT header, with the WCS."""
    with open_source(source) as file:
        raw, header, layout = read_head(file, product)
        native = native_cards("avhrr", head=raw)
        return fits_header(header, layout, calibrate, wcs_keywords(header), native)


def read_ccddata(
    source: Readable,
    *,
    calibrate: bool = True,
    product: Product | None = None,
    unit: UnitLike = None,
    dtype: DType = None,
    header: Meta | None = None,
    salvage: bool = False,
) -> CCDData:
    """Read an AVHRR CoastWatch image: calibrated, masked and with a WCS.

    The graphics planes, which `sbigio.avhrr.GraphicsFlags` names, are ``flags``.

    Parameters
    ----------
    source : str, path-like or binary file
        The file, plain or compressed with gzip, bzip2, xz or zip.
    calibrate : bool, optional
        Give K, percent, degrees or hours, NaN where missing, with the
        navigation shift applied. If False, the stored counts, unshifted.
    product : {None, "imgmap", "sstmap"}, optional
        The program that made the file; IMGMAP by default. SSTMAP's header is
        undocumented, so it gives counts, with no unit and no WCS.
    unit : str or `~astropy.units.Unit`, optional
        A unit in place of the file's. The values are not converted.
    dtype : dtype or "stored", optional
        The type of the pixels, which must hold them exactly: by default
        float32, or uint8 for a cloud mask. ``"stored"`` gives the counts, as
        ``calibrate=False`` does, in their own type.
    header : dict or `~astropy.io.fits.Header`, optional
        Cards that the file does not record.
    salvage : bool, optional
        Return the pixels before the damage in a file, with the rest masked.

    Returns
    -------
    `~astropy.nddata.CCDData`
        With the northern row first, as in the file.

    Raises
    ------
    sbigio.FormatError
        If the pixels are cut or damaged, or the file is of another format.

    Notes
    -----
    Like NOAA's library, the reader supplies a linear map's missing resolution or
    offsets, and corrects the rounded resolutions and longitudes of the Alaska grids.

    A cloud mask can have a ``mask`` of its own, at the edge that a navigation shift
    leaves. astropy leaves ``flags`` out when it writes CCDData as FITS.

    Examples
    --------
    >>> from astropy.nddata import CCDData
    >>> import sbigio
    >>> sst = CCDData.read(sbigio.data.AVHRR_SST)
    >>> print(f"{sst.data[~sst.mask].mean():.1f} {sst.unit}")
    286.7 K
    """
    with open_source(source, salvage) as file:
        calibrate = calibrate and not is_stored(dtype)
        scene = _read_scene(
            file, product, calibrate=calibrate, salvage=salvage, for_hdus=False
        )
        data = scene.data
        default = data.dtype if scene.layout.name == "cloud" else np.float32
        return make_ccddata(
            cast(data, choose_dtype(dtype, data.dtype, default)),
            apply_overrides(scene.meta, header, unit),
            unit,
            mask=scene.mask,
            flags=scene.body.graphics,
            wcs=make_wcs(scene.wcs),
        )


def read_hdulist(
    source: Readable,
    *,
    calibrate: bool = True,
    product: Product | None = None,
    unit: UnitLike = None,
    dtype: DType = None,
    header: Meta | None = None,
    salvage: bool = False,
) -> fits.HDUList:
    """Read a CoastWatch image as a primary HDU, with MASK, GRAPHICS and COUNTS.

    The keywords are those of ``CCDData.read.help("avhrr")``. COUNTS has the
    stored integers, unless the primary HDU has them itself.
    """
    with open_source(source, salvage) as file:
        calibrate = calibrate and not is_stored(dtype)
        scene = _read_scene(
            file, product, calibrate=calibrate, salvage=salvage, for_hdus=True
        )
        data = scene.data
        counts, graphics, end = scene.body[:3]
        hdus = []
        if graphics is not None:
            hdus.append(fits.ImageHDU(graphics, name="GRAPHICS"))
        if data is not counts:
            hdus.append(fits.ImageHDU(counts, name="COUNTS"))
        if end is not None:
            ours = encode_body(counts, graphics, scene.header, scene.layout)
            hdus += body_hdus(file, scene.layout.header_size(scene.header), ours)
        data = cast(data, choose_dtype(dtype, data.dtype, data.dtype))
        return make_hdulist(
            data, apply_overrides(scene.meta, header, unit), *hdus, mask=scene.mask
        )


def check(source: Source, **options: Any) -> list[Finding]:
    """Decode the whole file, and compare its header with SBFITSEXT."""
    return sbfitsext.check(read_ccddata(source, **options).meta)


def _read_scene(
    file: Source,
    product: Product | None,
    *,
    calibrate: bool,
    salvage: bool,
    for_hdus: bool,
) -> _Scene:
    """Decode a file, and make its header for HDUs or else for CCDData."""
    raw, header, layout = read_head(file, product)
    body = read_body(file, header, layout, salvage)
    data, mask = to_image(body, header, layout, calibrate=calibrate)
    hidden = b""
    right, down = header.horizontal_shift, header.vertical_shift
    if calibrate and (right or down):
        pushed_off = body.counts[vacated(data.shape, -right, -down)]
        if not for_hdus and pushed_off.size <= _MAX_HIDDEN:
            hidden = pushed_off.astype(">u2").tobytes()
    tail = b"" if body.end is None else read_tail(file, body.end, body.is_suspect)
    native = native_cards("avhrr", head=raw, tail=tail, hide=hidden)
    wcs = wcs_keywords(header)
    has_graphics = body.graphics is not None and bool(body.graphics.any())
    keywords: Keywords = {"CWGRAPH": has_graphics}
    if for_hdus:  # as in astropy's FITS reader, CCDData has its WCS apart
        keywords |= wcs
    meta = fits_header(header, layout, calibrate, keywords, native)
    return _Scene(header, layout, body, data, mask, meta, wcs)


def to_image(
    body: Body, header: Header, layout: Layout, *, calibrate: bool
) -> tuple[np.ndarray, np.ndarray | None]:
    """Return the shifted physical values, or else the counts; and their mask."""
    data, mask = body.counts, body.lost
    if scale := scale_of(header, layout):
        values = to_values(body.counts, scale)
        if mask is not None:
            values[mask] = np.nan
        mask = np.isnan(values)
        if calibrate:
            data = values
    right, down = header.horizontal_shift, header.vertical_shift
    if calibrate and (right or down):
        data = shift(data, right, down, fill=np.nan if scale else 0)
        if mask is None:
            mask = np.zeros(data.shape, bool)
        mask = shift(mask, right, down, fill=True)
    return data, mask
