"""ccdproc's ImageFileCollection, for folders of any formats."""

import fnmatch
import os
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import ccdproc
import numpy as np
from astropy.io import fits
from astropy.table import MaskedColumn

from sbigio import _api, nullarray
from sbigio._base.errors import FormatError, describe, naming_file, warn
from sbigio._base.source import PathLike, Readable, open_source, plain_name
from sbigio._dispatch import FITS, by_content, by_suffix, for_reading
from sbigio._fitstools.cards import COMMENTARY
from sbigio._fitstools.embedded import PREFIX
from sbigio._fitstools.scan import fits_errors
from sbigio._formatkit.contract import Format
from sbigio._formatkit.plain_fits import write as fits_write
from sbigio._tools.folders import Found, is_image, output_names

__all__ = ["ImageFileCollection"]


class ImageFileCollection(ccdproc.ImageFileCollection):
    """A collection of SBIG, SER, AVHRR and FITS files, mixed.

    It is used as ``ccdproc.ImageFileCollection`` is. Files are found by their
    content or by their suffix in any case, and one that cannot be read is left
    out with a `~sbigio.FormatWarning`. ``ccds`` gives float32, and each reader
    takes from ``ccd_kwargs`` the keywords that it knows. Whatever is saved is
    FITS, with a name to match.

    Parameters
    ----------
    location, keywords, find_fits_by_reading, filenames : optional
        As in ccdproc.
    glob_include, glob_exclude, ext : optional
        As in ccdproc. With an ``ext`` other than 0, files that are not FITS are
        taken in the imset layout.
    image_types : dict, optional
        File-name patterns and the ``IMAGETYP`` for each, such as
        ``{"dark*": "Dark Frame", "*": "Light Frame"}``, for files that record
        none. Case is ignored, and the first match counts.
    """

    def __init__(
        self,
        location: PathLike | None = None,
        keywords: Any = None,
        find_fits_by_reading: bool = False,
        filenames: Any = None,
        glob_include: str | None = None,
        glob_exclude: str | None = None,
        ext: Any = 0,
        *,
        image_types: Mapping[str, str] | None = None,
    ) -> None:
        self._image_types = dict(image_types or {})
        self._ext = ext  # needed before the parent sets it
        if isinstance(filenames, os.PathLike):
            filenames = [filenames]
        if filenames and not isinstance(filenames, str):
            filenames = [os.fspath(name) for name in filenames]
        super().__init__(
            location,
            keywords,
            find_fits_by_reading,
            filenames,
            glob_include,
            glob_exclude,
            ext,
        )

    def filter(self, **kwd: Any) -> "ImageFileCollection":
        """Return a new collection of the files whose keywords have these values.

        Parameters
        ----------
        **kwd
            Keywords and values, as for ``files_filtered``.

        Returns
        -------
        `ImageFileCollection`
        """
        return type(self)(
            filenames=list(self.files_filtered(include_path=True, **kwd)),
            keywords=self.keywords,
            ext=self.ext,
            image_types=self._image_types,
        )

    # What follows overrides private methods of ccdproc, which know only FITS.
    # docs/private-parts.rst lists them.

    def _fits_files_in_directory(self, *args: Any, **kwargs: Any) -> list[str]:
        return sorted(
            path.name for path in Path(self.location).iterdir() if is_image(path)
        )

    def _get_files(self) -> list[str]:
        self._rows: dict[Path, dict[str, Any]] = {}
        names = []
        for name in super()._get_files():
            path = Path(self.location, name)
            try:
                self._rows[path] = _summary_row(self._header(path)) | {"file": name}
            except (FormatError, OSError) as error:
                warn(f"{describe(error, path)} (left out of the collection)")
            else:
                names.append(name)
        return names

    def _dict_from_fits_header(
        self, file_name: str, input_summary: Any = None, missing_marker: Any = None
    ) -> dict[str, list[Any]]:
        summary = input_summary or {"file": []}
        row = self._rows[Path(file_name)]
        count = len(summary["file"])
        for key in [key for key in row if key not in summary]:
            summary[key] = [missing_marker] * count
        for key, column in summary.items():
            column.append(row.get(key, missing_marker))
        return summary

    def _fits_summary(self, header_keywords: Any) -> Any:
        summary = super()._fits_summary(header_keywords)
        if summary:
            for column in list(summary.itercols()):
                if column.dtype == object and _is_of_one_kind(column):
                    summary[column.name] = _sortable(column)
        return summary

    def _generator(
        self,
        return_type: str,
        save_with_name: str = "",
        save_location: PathLike = "",
        clobber: bool = False,
        overwrite: bool = False,
        do_not_scale_image_data: bool = True,
        return_fname: bool = False,
        ccd_kwargs: dict[str, Any] | None = None,
        **kwd: Any,
    ) -> Iterator[Any]:
        _api.check_reader_options(ccd_kwargs or {})
        if not self.summary:
            return
        overwrite = overwrite or clobber
        saving = bool(save_with_name or save_location or overwrite)
        targets = self._targets(save_with_name, save_location) if saving else {}
        names = self.files_filtered(include_path=True, **kwd) if kwd else self._paths()
        for path in map(Path, names):
            with ExitStack() as stack:
                try:
                    if return_type == "ccd":
                        thing = whole = self._ccd(path, ccd_kwargs or {})
                    elif return_type == "header" and not saving:
                        thing = whole = self._header(path)
                    else:
                        whole = stack.enter_context(
                            self._open(path, do_not_scale_image_data)
                        )
                        with naming_file(str(path)), fits_errors():
                            thing = _loaded_part(whole[self.ext], return_type)
                except (FormatError, OSError) as error:
                    warn(f"{describe(error, path)} (passed over)")
                    continue
                yield (thing, path.name) if return_fname else thing
                if saving:
                    fits_write.write(whole, targets[path], overwrite=overwrite)

    # What follows is our own.

    def _header(self, path: Path) -> fits.Header:
        with open_source(path) as file, fits_errors():
            format = _format_of(file)
            if format.is_fits:
                header = fits.getheader(path, self.ext)
            else:
                header = format.getheader(file)
        self._add_image_type(header, path)
        return header

    def _add_image_type(self, header: fits.Header, path: Path) -> None:
        for pattern, kind in self._image_types.items():
            if fnmatch.fnmatchcase(path.name.lower(), pattern.lower()):
                if not header.get("IMAGETYP"):
                    header["IMAGETYP"] = kind, "From the name of the file"
                break

    def _open(self, path: Path, unscaled: bool) -> fits.HDUList:
        if _format_of(path).is_fits:
            with naming_file(str(path)), fits_errors():
                # Not mapped, because the file may be about to be replaced.
                opened = fits.open(path, memmap=False, do_not_scale_image_data=unscaled)
                hdulist = nullarray.expand(opened)
        else:
            hdulist = _api.open(path, layout="imset" if self.ext else None)
        if self.ext not in hdulist:
            hdulist.close()
            with naming_file(str(path)):
                raise FormatError(f"there is no extension {self.ext!r}")
        self._add_image_type(hdulist[self.ext].header, path)
        return hdulist

    def _ccd(self, path: Path, options: dict[str, Any]) -> Any:
        options = {"hdu": self.ext} | options
        if options["hdu"] and (choose_hdu := _format_of(path).choose_hdu):
            choice = choose_hdu(_api.getheader(path, FITS.name, hdu=options["hdu"]))
            options = (choice or {"format": FITS.name}) | options
        ccd = _api.read_image(path, **options)
        self._add_image_type(ccd.meta, path)
        return ccd

    def _targets(self, addition: str, folder: PathLike) -> dict[Path, Path]:
        """Name what is saved from each file. FITS files keep their own suffix."""
        paths = [Path(self.location, name) for name in self.files]
        # Saved beside their sources, only files of one folder can share a name.
        files = [Found(path, Path() if folder else path.parent) for path in paths]
        targets = {}
        for path, name in zip(paths, output_names(files, ".fits"), strict=True):
            stem = name.stem
            suffix = ".fits"
            if by_suffix(path) is FITS and _format_of(path).is_fits:
                own = plain_name(path)
                suffix = path.name.removeprefix(own.stem)
                if not folder or stem == own.name:
                    stem = own.stem
            targets[path] = Path(folder or path.parent, stem + addition + suffix)
        return targets


def _format_of(source: Readable) -> Format:
    with open_source(source) as file:
        if found := by_content(file):
            return found
        # Some compressions of FITS only astropy can undo.
        is_packed = by_suffix(Path(file.name).stem) is FITS
        return FITS if is_packed else for_reading(file, None)


def _is_of_one_kind(column: MaskedColumn) -> bool:
    """Say whether a column has values, and they are all text or all numbers."""
    return len({isinstance(value, str) for value in column.compressed()}) == 1


def _sortable(column: MaskedColumn) -> MaskedColumn:
    """Give a type to a column that holds objects because it has gaps."""
    filler = column.compressed()[0]
    values = [filler if value is None else value for value in column.tolist()]
    return MaskedColumn(np.array(values), mask=column.mask)


def _loaded_part(hdu: Any, return_type: str) -> Any:
    """Return what a generator yields, loaded so that it outlives the file."""
    if return_type == "header":
        return hdu.header
    data = hdu.data
    return data if return_type == "data" else hdu


def _summary_row(header: fits.Header) -> dict[str, Any]:
    """Return a header as ccdproc summarises it, without the embedded original."""
    row: dict[str, Any] = {}
    for card in header.cards:
        key = card.keyword.lower()
        # Not card.value: astropy takes "Seeing: 2.5" for a record of its own.
        with suppress(fits.VerifyError):
            if card.keyword in COMMENTARY and key in row:
                row[key] += f",{card.value}"
            elif key and not card.keyword.startswith(PREFIX):
                value = card.rawvalue
                row.setdefault(
                    card.rawkeyword.lower(),
                    None if isinstance(value, fits.Undefined) else value,
                )
    return row
