"""Read one file of a collection: its header, its HDUs, or its image."""

import io
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from astropy.io import fits
from astropy.nddata import CCDData

from sbigio import _api, nullarray, sbfitsext
from sbigio._base.errors import naming_file
from sbigio._base.source import open_source
from sbigio._dispatch import CAMERA_FITS, FITS, by_content, by_suffix, for_reading
from sbigio._fitstools.cards import keywords_of
from sbigio._fitstools.scan import fits_errors
from sbigio._fitstools.standard import frame_type
from sbigio._formatkit.contract import Format
from sbigio._formatkit.counts import UnknownUnitError
from sbigio._formatkit.plain_fits.read import find_hdu, inherited
from sbigio._tools.collection_members import matches

_UNIT_ADVICE = "pass unit= in ccd_kwargs, as in ccds(ccd_kwargs={'unit': 'adu'})"


@dataclass(frozen=True)
class FrameReader:
    """The settings that hold for every file of a collection."""

    #: The HDU that stands for a file.
    ext: Any = 0
    normalize: bool = False
    image_types: Mapping[str, str] = field(default_factory=dict)

    def header(self, path: Path) -> fits.Header:
        """Return the header that the summary shows."""
        with open_source(path) as file, fits_errors():
            format = format_of(file)
            if not format.is_fits:
                return self._with_type(format.getheader(file), path)
            with fits.open(path) as hdulist:
                hdu = self._choose(hdulist)
                header = hdu.header
                if self.ext == 0 and hdu is not hdulist[0]:
                    header = header.copy()
                    header.extend(inherited(hdulist[0].header, header), end=True)
            return self._finished(header, format, path)

    def open(
        self, path: Path, unscaled: bool, saving: bool
    ) -> tuple[fits.HDUList, Any]:
        """Return a file's HDUs, which the caller closes, and the chosen one."""
        format = format_of(path)
        with naming_file(str(path)), fits_errors():
            if format.is_fits:
                # Windows cannot replace a file that is open.
                source = _in_memory(path) if saving else path
                hdulist = nullarray.expand(
                    fits.open(source, memmap=False, do_not_scale_image_data=unscaled)
                )
            else:
                hdulist = _api.open(path, layout="imset" if self.ext else None)
            try:
                hdu = self._choose(hdulist)
                hdu.header = self._finished(hdu.header, format, path)
            except BaseException:
                hdulist.close()
                raise
        return hdulist, hdu

    def ccd(self, path: Path, given: Mapping[str, Any]) -> CCDData:
        """Read the image, with the user's keywords."""
        format, options = format_of(path), {"hdu": self.ext or None, **given}
        if options["hdu"] and format.choose_hdu:
            header = _api.getheader(path, FITS.name, hdu=options["hdu"])
            options = (format.choose_hdu(header) or {"format": FITS.name}) | options
        elif self.normalize and format is FITS:
            options.setdefault("format", CAMERA_FITS.name)
        try:
            ccd = _api.read_image(path, **options)
        except UnknownUnitError as error:
            # ccds(unit="adu") would be a filter, which no file passes.
            error.args = (
                f"{path}: the header has no BUNIT that is known; {_UNIT_ADVICE}",
            )
            raise
        is_plain_extension = self.ext and format is FITS and not self.normalize
        if (
            is_plain_extension
            and given.get("unit")
            and "BUNIT" not in self.header(path)
        ):
            ccd.meta.remove("BUNIT", ignore_missing=True)  # as in ccdproc
        self._with_type(ccd.meta, path)
        return ccd

    def _choose(self, hdulist: fits.HDUList) -> Any:
        if self.ext != 0:
            return hdulist[find_hdu(hdulist, self.ext)]
        return hdulist[1 if _has_moved_image(hdulist) else 0]

    def _finished(self, header: fits.Header, format: Format, path: Path) -> fits.Header:
        # Our other formats follow the standard already, and HST has its own.
        if self.normalize and format is FITS:
            header = sbfitsext.normalize(header)
        return self._with_type(header, path)

    def _with_type(self, header: fits.Header, path: Path) -> fits.Header:
        """Add the IMAGETYP that the file's name tells, if it records none."""
        if not self.image_types or keywords_of(header).get("IMAGETYP"):
            return header
        for pattern, kind in self.image_types.items():
            if matches(str(path), _anywhere(pattern), ignore_case=True):
                if self.normalize:
                    kind = frame_type(kind) or kind
                header["IMAGETYP"] = kind, "From the name of the file"
                break
        return header


def _in_memory(path: Path) -> io.BytesIO:
    with open_source(path) as file:
        return io.BytesIO(file.read(0, file.size))


def _anywhere(pattern: str) -> str:
    """Let a pattern that names a subfolder match the end of a whole path."""
    return f"*/{pattern}" if "/" in pattern.replace("\\", "/") else pattern


def _has_moved_image(hdulist: fits.HDUList) -> bool:
    """Say whether compression has moved the primary image to the first extension."""
    primary = hdulist[0].header
    if primary.get("NAXIS") or "INSTRUME" in primary:
        return False
    try:
        return isinstance(hdulist[1], fits.CompImageHDU)
    except IndexError:
        return False


def format_of(source: Any) -> Format:
    """Return the format of a file."""
    with open_source(source) as file:
        if found := by_content(file):
            return found
        # Some compressions of FITS only astropy can undo.
        is_packed = by_suffix(Path(file.name).stem) is FITS
        return FITS if is_packed else for_reading(file, None)
