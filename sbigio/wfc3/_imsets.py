"""The imsets of an HST file, as a lazy sequence of CCDData."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, overload

import numpy as np
from astropy import units as u
from astropy.io import fits
from astropy.nddata import CCDData, StdDevUncertainty

from sbigio._base.errors import FormatError, naming_file, warn, way_out
from sbigio._base.pixels import DType, choose_dtype, to_image_dtype
from sbigio._base.source import Readable, open_source
from sbigio._base.text import to_number
from sbigio._fits import read as fits_read
from sbigio._hdu.scan import fits_errors
from sbigio._header.cards import Meta
from sbigio._image.reading import FileSequence, UnitLike, apply_overrides, make_ccddata
from sbigio.wfc3._drizzled import context_planes
from sbigio.wfc3._flags import BadBits, bad_bit_mask, warn_without_flags
from sbigio.wfc3._keywords import merge_headers
from sbigio.wfc3._ramp import Ramp, stack_reads
from sbigio.wfc3._structure import SAMPLING, ArrayName, science_imsets
from sbigio.wfc3._wcs import read_wcs


class Imsets(FileSequence):
    """The imsets of a file, in file order. Made by `imsets`.

    Each is read when it is asked for. The file is closed at the end of a
    ``with`` block, or when the object is discarded.

    Examples
    --------
    >>> import sbigio
    >>> with sbigio.wfc3.imsets(sbigio.data.WFC3_IR_RAW) as reads:
    ...     cube, times = reads.ramp()
    >>> cube.shape
    (4, 32, 32)
    >>> print(times)
    [0.   2.93 5.86 8.79] s
    """

    def __init__(
        self,
        source: Readable,
        unit: UnitLike = None,
        dtype: DType = None,
        header: Meta | None = None,
        bad_bits: BadBits = None,
        wcs_key: str = " ",
    ) -> None:
        choose_dtype(dtype, np.float32, np.float32)
        self._options = unit, dtype, header, bad_bits, wcs_key
        self._lock = threading.RLock()
        with open_source(source) as file:
            # Not mapped, so that no CCDData keeps the file open.
            self._hdulist = fits_read.read_hdulist(file, memmap=False)
            super().__init__(file, self._hdulist.close)
            self._imsets = science_imsets(self._hdulist)
            if not self._imsets:
                self.close()
                advice = "; use format='fits', or sbigio.open() to expand null arrays"
                raise FormatError(
                    "there is no SCI extension, and so no imset" + way_out(advice, "")
                )

    def __reduce__(self) -> tuple[Any, ...]:
        return Imsets, (self._path_for_pickle(), *self._options)

    def __len__(self) -> int:
        return len(self._imsets)

    def __repr__(self) -> str:
        return f"<Imsets of {self._name}: {len(self)}>"

    @overload
    def __getitem__(self, index: int) -> CCDData: ...
    @overload
    def __getitem__(self, index: slice) -> list[CCDData]: ...
    def __getitem__(self, index: int | slice) -> CCDData | list[CCDData]:
        if isinstance(index, slice):
            return [self[i] for i in range(len(self))[index]]
        unit, dtype, header, bad_bits, wcs_key = self._options
        with self._reading():
            meta = apply_overrides(self.header(index), header, unit)
            wcs = read_wcs(meta, self._hdulist, wcs_key)
            data = to_image_dtype(self.array("SCI", index), dtype)
            errors = self._companion_array("ERR", index)
            if errors is not None:
                errors = StdDevUncertainty(to_image_dtype(errors, None), copy=False)
            flags = self._companion_array("DQ", index)
            per_pixel = self._sampling(index) | self._drizzling(index)
            mask = None
            if "WHT" in self._imsets[index]:  # mask where no exposure fell
                mask = np.isnan(data) | (per_pixel.get("WHT", 1) == 0)
            bits = 0
            if flags is None:
                warn_without_flags(bad_bits, meta)
            else:
                flags = flags.astype(np.uint16)  # stored signed, but 32768 is a flag
                bits = bad_bit_mask(bad_bits, meta)
                flagged = (flags & bits) != 0
                mask = flagged if mask is None else mask | flagged
            return make_ccddata(
                data,
                meta,
                unit,
                uncertainty=errors,
                mask=mask,
                flags=flags,
                wcs=wcs,
                per_pixel=per_pixel,
                bad_bits=bits,
            )

    @contextmanager
    def _reading(self) -> Iterator[None]:
        self._check_open()
        with self._lock, naming_file(self._name), fits_errors():
            yield

    def _science_headers(self) -> list[fits.Header]:
        """Return each imset's own SCI header, not merged and not copied."""
        return [hdus["SCI"].header for hdus in self._imsets]

    def header(self, index: int = 0) -> fits.Header:
        """Return an imset's SCI header, merged with the primary header.

        Parameters
        ----------
        index : int, optional
            The place of the imset in this sequence, from 0.

        Returns
        -------
        `~astropy.io.fits.Header`
        """
        science = self._imsets[index]["SCI"]
        with self._reading():
            return merge_headers(self._hdulist[0].header, science.header)

    def array(self, name: ArrayName, index: int = 0) -> np.ndarray:
        """Return any one array of an imset, expanded if it is null.

        Parameters
        ----------
        name : {"SCI", "ERR", "DQ", "SAMP", "TIME", "WHT", "CTX"}
            The extension's name.
        index : int, optional
            The place of the imset in this sequence, from 0.

        Returns
        -------
        `numpy.ndarray`
            A new array, of the stored type.
        """
        hdus = self._imsets[index]
        with self._reading():
            present = [name for name, hdu in hdus.items() if hdu.shape]
            if name.upper() not in present:
                raise FormatError(
                    f"imset {hdus['SCI'].ver} has no {name} array; it has "
                    f"{', '.join(present) or 'none'}"
                )
            # A section is read anew each time, so nothing stays in memory.
            hdu = hdus[name.upper()]
            null = getattr(hdu, "null", None)
            data = null.array() if null else hdu.section[:]
            return data.astype(data.dtype.newbyteorder("="), copy=False)

    def _companion_array(self, name: ArrayName, index: int) -> np.ndarray | None:
        """Return ERR, DQ or WHT, if the imset has one that belongs to its SCI."""
        hdus = self._imsets[index]
        shape = hdus["SCI"].shape
        version = hdus["SCI"].ver
        if name not in hdus:
            if "WHT" not in hdus:
                warn(f"imset {version} has no {name} extension")
        elif hdus[name].shape == shape:
            return self.array(name, index)
        elif hdus[name].shape:
            warn(f"{name},{version} is ignored: its shape is not that of SCI, {shape}")
        return None

    def _drizzling(self, index: int) -> dict[str, np.ndarray]:
        """Return WHT and CTX, for the writer."""
        hdus = self._imsets[index]
        if "WHT" not in hdus:
            return {}
        weights = self._companion_array("WHT", index)
        arrays = {} if weights is None else {"WHT": weights}
        if "CTX" in hdus and hdus["CTX"].shape[-2:] == hdus["SCI"].shape:
            arrays |= context_planes(self.array("CTX", index))
        return arrays

    def _sampling(self, index: int) -> dict[str, np.ndarray]:
        """Return SAMP and TIME, for the writer. A null array takes no memory."""
        hdus = self._imsets[index]
        arrays: dict[str, np.ndarray] = {}
        for name in SAMPLING:
            if name not in hdus or hdus[name].shape != hdus["SCI"].shape:
                continue
            if null := getattr(hdus[name], "null", None):
                arrays[name] = np.broadcast_to(null.value, null.shape)
            else:
                arrays[name] = self.array(name, index)
        return arrays

    def ramp(self) -> Ramp:
        """Return all reads of an IR raw or ima file as one cube, in time order.

        Returns
        -------
        `Ramp`

        Notes
        -----
        The cube, and any slice of it, has the header of its last read. Its WCS has
        two axes; if it has SIP, read it from plain FITS with ``WCS(header,
        naxis=2)``.
        """
        with self._reading():
            headers = self._science_headers()
            times = [to_number(header.get("SAMPTIME")) for header in headers]
            if None in times or len({hdus["SCI"].shape for hdus in self._imsets}) > 1:
                raise FormatError(
                    "the imsets are not the reads of a ramp, which have one shape and "
                    "each a SAMPTIME; read them one by one"
                )
            # The last read comes first in the file.
            order = sorted(range(len(self)), key=lambda i: (times[i], -i))
            reads = [self[i] for i in order]
        return Ramp(stack_reads(reads), [times[i] for i in order] * u.s)


def imsets(
    source: Readable,
    *,
    unit: UnitLike = None,
    dtype: DType = None,
    header: Meta | None = None,
    bad_bits: BadBits = None,
    wcs_key: str = " ",
) -> Imsets:
    """Open an HST file as a lazy sequence of CCDData, one for each imset.

    Parameters
    ----------
    source : str, path-like or binary file
        The file, plain or compressed with gzip, bzip2, xz or zip.
    unit, dtype, header, bad_bits, wcs_key : optional
        As in ``CCDData.read.help("wfc3")``.

    Returns
    -------
    `Imsets`

    Examples
    --------
    >>> import sbigio
    >>> with sbigio.wfc3.imsets(sbigio.data.WFC3_UVIS_FLT) as chips:
    ...     for ccd in chips:
    ...         print(ccd.meta["CCDCHIP"], ccd.shape, ccd.unit)
    2 (24, 48) electron
    1 (24, 48) electron
    """
    return Imsets(source, unit, dtype, header, bad_bits, wcs_key)
