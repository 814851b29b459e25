"""How a collection reads the header, the HDU or the image of a file."""

import io
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from astropy.io import fits
from astropy.nddata import CCDData

from sbigio import _api, nullarray, sbfitsext
from sbigio._base.errors import naming_file
from sbigio._base.source import open_source
from sbigio._dispatch import CAMERA_FITS, FITS, by_content, by_suffix, for_reading
from sbigio._fits.read import find_hdu, inherited
from sbigio._hdu.scan import fits_errors
from sbigio._header.cards import COMMENTARY, keywords_of
from sbigio._header.dialects import frame_type_of
from sbigio._header.standard import frame_type
from sbigio._image.contract import Format
from sbigio._image.counts import UnknownUnitError
from sbigio._tools.collecting.listing import matches

_UNIT_ADVICE = "pass unit= in ccd_kwargs, as in ccds(ccd_kwargs={'unit': 'adu'})"


class Request(NamedTuple):
    """What one of the collection's generators wants from each file."""

    #: "header", "hdu", "data" or "ccd".
    part: str
    unscaled: bool
    saving: bool
    ccd_kwargs: Mapping[str, Any]


@dataclass(frozen=True)
class FrameReader:
    """The settings that hold for every file of a collection."""

    #: The HDU that stands for a file.
    ext: Any = 0
    normalize: bool = False
    image_types: Mapping[str, str] = field(default_factory=dict)
    #: The folder of a collection that takes subfolders.
    top: Path | None = None

    def header(self, path: Path) -> fits.Header:
        """Return the header that the summary shows."""
        with open_source(path) as file, fits_errors():
            format = format_of(file)
            if not format.is_fits:
                return self._with_type(format.getheader(file), path)
            with fits.open(path) as hdulist:
                return self._chosen_header(hdulist, format, path)

    @contextmanager
    def load(self, path: Path, request: Request) -> Iterator[tuple[Any, Any]]:
        """Give the part of a file that is wanted, and the whole that can be saved."""
        if request.part == "ccd":
            ccd = self._ccd(path, request.ccd_kwargs)
            yield ccd, ccd
        elif request.part == "header" and not request.saving:
            yield self.header(path), None
        else:
            format = format_of(path)
            with self._open(path, format, request) as hdulist:
                with naming_file(str(path)), fits_errors():
                    hdu = self._choose(hdulist)
                    hdu.header = self._chosen_header(
                        hdulist, format, path, request.saving
                    )
                    part = _part_of(hdu, request.part)
                yield part, hdulist

    def _open(self, path: Path, format: Format, request: Request) -> fits.HDUList:
        with naming_file(str(path)), fits_errors():
            if not format.is_fits:
                return _api.open(path, layout="imset" if self.ext else None)
            # Windows cannot replace a file that is open.
            source = _in_memory(path) if request.saving else path
            return nullarray.expand(
                fits.open(
                    source, memmap=False, do_not_scale_image_data=request.unscaled
                )
            )

    def _ccd(self, path: Path, given: Mapping[str, Any]) -> CCDData:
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
        if self.image_types and not ccd.meta.get("IMAGETYP"):
            # An extension's header may lack the type that the primary one records.
            primary = _api.getheader(path, FITS.name, hdu=0) if format.is_fits else None
            self._with_type(ccd.meta, path, primary)
        return ccd

    def _choose(self, hdulist: fits.HDUList) -> Any:
        if self.ext != 0:
            return hdulist[find_hdu(hdulist, self.ext)]
        return hdulist[1 if _has_moved_image(hdulist) else 0]

    def _chosen_header(
        self, hdulist: fits.HDUList, format: Format, path: Path, saving: bool = False
    ) -> fits.Header:
        """Return the chosen HDU's header, completed as the settings ask."""
        primary, header = hdulist[0].header, self._choose(hdulist).header
        # Our other formats follow the standard already, and HST has its own.
        normalize = self.normalize and format is FITS
        if header is not primary and (normalize or self.ext == 0):
            cards = inherited(primary, header)
            if saving:  # or else each saving would add the notes once more
                cards = [card for card in cards if card.keyword not in COMMENTARY]
            if cards:
                header = header.copy()
                header.extend(cards, end=True)
        if normalize:
            header = sbfitsext.normalize(header)
        return self._with_type(header, path, primary)

    def _with_type(
        self, header: fits.Header, path: Path, primary: fits.Header | None = None
    ) -> fits.Header:
        """Add a missing IMAGETYP, from the file's other cards or else from its name."""
        if not self.image_types or keywords_of(header).get("IMAGETYP"):
            return header
        keywords = keywords_of(primary or header) | keywords_of(header)
        if recorded := keywords.get("IMAGETYP") or frame_type_of(keywords):
            header["IMAGETYP"] = recorded
            return header
        for pattern, kind in self.image_types.items():
            if self._is_named_like(path, pattern):
                if self.normalize:
                    kind = frame_type(kind) or kind
                header["IMAGETYP"] = kind, "From the name of the file"
                break
        return header

    def _is_named_like(self, path: Path, pattern: str) -> bool:
        """Compare a pattern with the end of a path.

        Folders above the collection do not count: "dark*/*" is not meant for all
        that was taken at "dark_site".
        """
        if self.top and path.is_relative_to(self.top):
            parts = path.relative_to(self.top).parts
        else:
            parts = path.parts[-max(len(Path(pattern).parts), 1) :]
        endings = ("/".join(parts[start:]) for start in range(len(parts)))
        return any(matches(ending, pattern, ignore_case=True) for ending in endings)


def format_of(source: Any) -> Format:
    """Return the format of a file."""
    with open_source(source) as file:
        if found := by_content(file):
            return found
        # Some compressions of FITS only astropy can undo.
        is_packed = by_suffix(Path(file.name).stem) is FITS
        return FITS if is_packed else for_reading(file, None)


def _part_of(hdu: Any, part: str) -> Any:
    """Return what a generator yields, loaded so that it outlives the file."""
    if part == "header":
        return hdu.header
    data = hdu.data
    return data if part == "data" else hdu


def _in_memory(path: Path) -> io.BytesIO:
    with open_source(path) as file:
        return io.BytesIO(file.read(0, file.size))


def _has_moved_image(hdulist: fits.HDUList) -> bool:
    """Say whether compression has moved the primary image to the first extension."""
    primary = hdulist[0].header
    if primary.get("NAXIS") or "INSTRUME" in primary:
        return False
    try:
        return isinstance(hdulist[1], fits.CompImageHDU)
    except IndexError:
        return False
