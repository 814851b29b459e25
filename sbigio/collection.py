"""ccdproc's ImageFileCollection, for folders of any formats.

ccdproc's class knows only FITS, so ours overrides some of its private methods.
tests/test_private_parts.py fails when one of them changes.
"""

import errno
import os
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import ccdproc
import numpy as np
from astropy.io import fits

from sbigio import _api
from sbigio._base.errors import (
    FormatError,
    check_choice,
    collect_warnings,
    describe,
    naming_file,
    warn,
)
from sbigio._base.paths import as_path
from sbigio._base.source import PathLike
from sbigio._header.cards import edits
from sbigio._header.embedded import PREFIX
from sbigio._header.standard import frame_type
from sbigio._tools.collecting import (
    FrameReader,
    Request,
    Row,
    format_of,
    is_compressed,
    list_frames,
    make_sortable,
    matches,
    plan_saving,
    repeated_frames,
    save,
    summary_row,
    update_columns,
    warn_of_packed_copies,
)

__all__ = ["ImageFileCollection"]


class ImageFileCollection(ccdproc.ImageFileCollection):
    """A collection of files in any of sbigio's formats and FITS, mixed.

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
    normalize : bool, optional
        Bring every header to the standard, as `sbigio.sbfitsext.normalize` does:
        in the summary, in filters and in what the generators yield.
    recursive : bool, optional
        Take the files in subfolders too. Their names then include the subfolder,
        and so may the patterns, as in ``"darks/*"``.

    Notes
    -----
    A video comes as a cube, unless ``ccd_kwargs`` has ``frame``. A frame and its
    conversion to FITS both count, with a warning, once the FITS file has been edited.
    So do ``m31.fits`` and ``m31.fits.fz``, as in ccdproc.

    Examples
    --------
    >>> import sbigio
    >>> folder = sbigio.data.SBIG_IMAGE.parent
    >>> files = sbigio.ImageFileCollection(folder)
    >>> for name, seconds in files.summary["file", "exptime"]:
    ...     print(name, seconds)
    cluster.sbig 30.0
    ir_raw.fits --
    planet.ser 0.008
    sst.cwf --
    uvis_flt.fits 60.0
    >>> for ccd, name in files.ccds(filter="V", return_fname=True):
    ...     print(name, ccd.shape, ccd.meta["EXPTIME"])
    cluster.sbig (120, 160) 30.0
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
        normalize: bool = False,
        recursive: bool = False,
    ) -> None:
        if location is not None and os.fspath(location).startswith("~"):
            location = as_path(location)
        top = Path(location) if recursive and location else None
        self._reader = FrameReader(ext, normalize, dict(image_types or {}), top)
        self._recursive = recursive
        #: The files that this collection has saved, and so may save again.
        self._saved: set[Path] = set()
        #: The files that the user has listed. Without any, the folder is searched.
        self._named = _as_names(filenames)
        super().__init__(
            location,
            keywords,
            find_fits_by_reading,
            filenames if isinstance(filenames, str | None) else self._named,
            glob_include,
            glob_exclude,
            ext,
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, value in state.items():
            setattr(self, name, value)
        if "_reader" not in state:  # pickled by version 0.1
            self._reader = FrameReader(self.ext, image_types=state["_image_types"])
            self._recursive, self._saved = False, set()
            self._named = list(self.files) if state["_filenames"] else []

    def files_filtered(self, **kwd: Any) -> Any:
        """Return the names of the files whose keywords have these values.

        Parameters
        ----------
        **kwd
            Keywords and values, ``include_path`` and ``regex_match``, as in
            ccdproc. With ``normalize=True``, any spelling of a frame's type will do.

        Returns
        -------
        array or list of str
            As in ccdproc: a list with ``include_path``, and otherwise an array.
        """
        if self._reader.normalize and not kwd.get("regex_match"):
            for key, value in kwd.items():
                if key.lower() == "imagetyp" and isinstance(value, str):
                    kwd[key] = frame_type(value) or value
        if not self.summary:
            return super().files_filtered(**kwd)
        # For a keyword that is no column, ccdproc pairs the files with the summary's
        # rows by their places, although the user may have sorted or removed rows.
        listed = self.files[:]
        self.files[:] = np.ma.getdata(self.summary["file"]).tolist()
        try:
            return super().files_filtered(**kwd)
        finally:
            self.files[:] = listed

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
        names = list(self.files_filtered(include_path=not self._recursive, **kwd))
        # With subfolders, the names stay relative, so that they stay different.
        location = self.location if self._recursive and names else None
        return type(self)(
            location,
            filenames=names,
            keywords=self.keywords,
            ext=self.ext,
            image_types=self._reader.image_types,
            **self._new_options(),
        )

    def _new_options(self) -> dict[str, Any]:
        """Return only those that are set, which an older subclass does not take."""
        options = {"normalize": self._reader.normalize, "recursive": self._recursive}
        return {name: value for name, value in options.items() if value}

    # The next five override private methods of ccdproc, which know only FITS.

    def _fits_files_in_directory(
        self, extensions: list[str] | None = None, compressed: bool = True
    ) -> list[str]:
        names = list_frames(Path(self.location), self._recursive)
        if extensions:
            names = [name for name in names if name.endswith(tuple(extensions))]
        return [name for name in names if compressed or not is_compressed(name)]

    def _get_files(self) -> list[str]:
        self._rows: dict[Path, Row] = {}
        originals: dict[Path, fits.Header] = {}
        conversions: dict[Path, fits.Header] = {}
        names = []
        for name in self._named or self._search():
            path = Path(self.location, name)
            try:
                header = self._read_row(name)
            except (FormatError, OSError) as error:
                warn(f"{describe(error, path)} (left out of the collection)")
                if self._named and isinstance(error, FileNotFoundError):
                    names.append(name)  # as in ccdproc; it may be there by a refresh
                continue
            names.append(name)
            if not self._named and f"{PREFIX}HEAD" in header:
                is_fits = format_of(path).is_fits
                (conversions if is_fits else originals)[path] = header
        if not self._named:
            warn_of_packed_copies(self._rows)
        repeated = repeated_frames(originals, conversions)
        return [name for name in names if Path(self.location, name) not in repeated]

    def _dict_from_fits_header(
        self, file_name: str, input_summary: Any = None, missing_marker: Any = None
    ) -> dict[str, list[Any]]:
        if (row := self._rows.get(Path(file_name))) is None:
            raise FileNotFoundError(errno.ENOENT, "No such file", file_name)
        summary = input_summary or {"file": []}
        count = len(summary["file"])
        for key in [key for key in row if key not in summary]:
            summary[key] = [missing_marker] * count
        for key, column in summary.items():
            column.append(row.get(key, missing_marker))
        return summary

    def _fits_summary(self, header_keywords: Any) -> Any:
        is_there = [Path(self.location, name) in self._rows for name in self.files]
        if not any(is_there):
            return None  # as for an empty folder
        summary = super()._fits_summary(header_keywords)
        if len(summary) > sum(is_there):  # with no keywords, ccdproc looks at no file
            summary = summary[is_there]
        make_sortable(summary)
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
        check_choice("return_type", return_type, "header", "hdu", "data", "ccd")
        _api.check_reader_options(ccd_kwargs or {})
        if not self.summary:
            return
        overwrite = overwrite or clobber
        saving = bool(save_with_name or save_location or overwrite)
        request = Request(
            return_type, do_not_scale_image_data, saving, ccd_kwargs or {}
        )
        targets = self._targets(save_with_name, save_location) if saving else {}
        names = self.files_filtered(**kwd) if kwd else self.summary["file"].compressed()
        changed_keywords: set[str] = set()
        try:
            for name in map(str, names):
                path = Path(self.location, name)
                with ExitStack() as open_files:
                    try:
                        part, whole = open_files.enter_context(
                            self._reader.load(path, request)
                        )
                    except (FormatError, OSError) as error:
                        warn(f"{describe(error, path)} (passed over)")
                        continue
                    shown_name = name if self._recursive else path.name
                    yield (part, shown_name) if return_fname else part
                    if saving:  # now that the caller has edited the part
                        changed_keywords |= self._save(whole, targets[path], overwrite)
        finally:  # also if the caller leaves the loop early
            if changed_keywords:
                self._update_summary(changed_keywords)

    def _search(self) -> list[str]:
        names = self._fits_files_in_directory() if self.location != "" else []
        if self.glob_include is not None:
            names = [name for name in names if matches(name, self.glob_include)]
        if self.glob_exclude is not None:
            names = [name for name in names if not matches(name, self.glob_exclude)]
        return names

    def _read_row(self, name: str) -> fits.Header:
        """Read a file's row of the summary, and return its header."""
        path = Path(self.location, name)
        header = self._reader.header(path)
        with naming_file(str(path)):
            self._rows[path] = summary_row(header) | {"file": name}
        return header

    def _targets(self, addition: str, location: PathLike) -> dict[Path, Path]:
        """Name what is saved from each file, whichever of them a filter chooses."""
        folders = {}
        for name in self.files:
            path = Path(self.location, name)
            if not location:
                folders[path] = path.parent
            elif self._recursive and not Path(name).is_absolute():
                folders[path] = as_path(location) / Path(name).parent
            else:
                folders[path] = as_path(location)
        return plan_saving(folders, addition, self._saved)

    def _save(self, whole: Any, target: Path, overwrite: bool) -> set[str]:
        """Save a file, and return the keywords that have changed in its row."""
        if self._recursive:
            target.parent.mkdir(parents=True, exist_ok=True)
        save(whole, target, overwrite)
        self._saved.add(target)
        if target not in self._rows:
            return set()
        before = self._rows[target]
        with collect_warnings():  # they were given at the first reading
            self._read_row(before["file"])
        return set(edits(self._rows[target], before))

    def _update_summary(self, changed: set[str]) -> None:
        fresh = self._fits_summary(["*"] if self._all_keywords else self.keywords)
        update_columns(self.summary, fresh, changed)


def _as_names(filenames: Any) -> list[str]:
    """Return the ``filenames`` argument, which may be one name or None, as a list."""
    if filenames is None:
        return []
    if isinstance(filenames, str | os.PathLike):
        filenames = [filenames]
    return [str(os.fspath(name)) for name in filenames]  # str, and not numpy's
