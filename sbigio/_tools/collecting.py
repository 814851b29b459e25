"""What a collection does with its files: list, read, summarize and save them."""

import fnmatch
import io
import os
import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple, TypeAlias
from zipfile import ZIP_DEFLATED, ZipFile

import numpy as np
from astropy.io import fits
from astropy.nddata import CCDData
from astropy.table import MaskedColumn, Table

from sbigio import _api, nullarray, sbfitsext
from sbigio._base.errors import FormatError, describe, naming_file, warn
from sbigio._base.paths import folded, identity, same_file
from sbigio._base.source import open_source
from sbigio._base.target import open_target
from sbigio._dispatch import CAMERA_FITS, FITS, by_content, by_suffix, for_reading
from sbigio._fits.read import find_hdu, inherited
from sbigio._hdu.scan import fits_errors
from sbigio._header.cards import COMMENTARY, keywords_of
from sbigio._header.dialects import frame_type_of
from sbigio._header.embedded import PREFIX
from sbigio._header.standard import frame_type
from sbigio._image.contract import Format
from sbigio._image.counts import UnknownUnitError
from sbigio._image.inputs import COMPRESSED, Found, find_images, is_image
from sbigio._image.writing import Writable
from sbigio._tools.batch.names import free_name, output_names
from sbigio._tools.origin import is_repeat_of

_UNIT_ADVICE = "pass unit= in ccd_kwargs, as in ccds(ccd_kwargs={'unit': 'adu'})"

#: Lower-case keyword: value.
Row: TypeAlias = dict[str, Any]

#: A suffix, perhaps followed by that of a compression.
_SUFFIXES = r"(?i)(\.[^.]+)?(\.(gz|bz2|xz|fz|zip|z))?$"


def list_frames(folder: Path, recursive: bool) -> list[str]:
    """Return the names of a folder's images; with subfolders, joined by a slash."""
    if not recursive:
        return sorted(path.name for path in folder.iterdir() if is_image(path))
    folder.stat()  # a missing folder is an error, as it is without subfolders
    names = []
    for found in find_images(folder):
        if found.problem:
            warn(f"{describe(found.problem, found.path)} (left out of the collection)")
        else:
            names.append((found.subfolder / found.path.name).as_posix())
    return sorted(names)


def is_compressed(name: str) -> bool:
    """Say whether a file's name ends as that of a compressed file does."""
    return name.lower().endswith(COMPRESSED)


def matches(name: str, pattern: str, ignore_case: bool = False) -> bool:
    """Compare a file's own name with a pattern, or its path if that has a slash."""
    name, pattern = name.replace(os.sep, "/"), pattern.replace(os.sep, "/")
    if "/" not in pattern:
        name = PurePosixPath(name).name
    if ignore_case:
        return fnmatch.fnmatchcase(name.lower(), pattern.lower())
    return fnmatch.fnmatch(name, pattern)


def warn_of_packed_copies(rows: Mapping[Path, Mapping[str, Any]]) -> None:
    """Warn of frames that are also there compressed, as fpack leaves them."""
    copies = []
    for path, row in rows.items():
        if is_compressed(path.name) and row.get("date-obs"):
            unpacked = rows.get(path.with_suffix(""), {})
            if unpacked.get("date-obs") == row["date-obs"]:
                copies.append(path)
    if copies:
        _warn_of_copies("a compressed", copies[0], copies[0].stem, len(copies))


def repeated_frames(
    originals: Mapping[Path, fits.Header], conversions: Mapping[Path, fits.Header]
) -> set[Path]:
    """Return the FITS files that only repeat a frame beside them.

    A conversion that has been edited may be another thing by now, so it
    stays, with a warning.
    """
    if not conversions:
        return set()
    by_identity: dict[tuple[object, ...], list[Path]] = {}
    for path, header in originals.items():
        by_identity.setdefault(_identity(path, header), []).append(path)
    repeated, edited = set(), []
    for path, header in conversions.items():
        sources = by_identity.get(_identity(path, header), [])
        if any(is_repeat_of(path, each, header, originals[each]) for each in sources):
            repeated.add(path)
        elif sources:
            edited.append((path, sources[0]))
    if edited:
        path, source = edited[0]
        _warn_of_copies("an edited", path, source.name, len(edited))
    return repeated


def _identity(path: Path, header: fits.Header) -> tuple[object, ...]:
    """Return what a frame and its conversion share: m31.ST7 and m31.fits, say."""
    stem = path.name.partition(".")[0].lower()
    return path.parent, stem, header[f"{PREFIX}HEAD"]


def _warn_of_copies(kind: str, first: Path, original: str, count: int) -> None:
    more = f" (and so are {count - 1} more)" if count > 1 else ""
    warn(
        f"{first} is {kind} copy of {original}{more}, so that frame counts twice; "
        "choose between them with glob_include or glob_exclude"
    )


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


def summary_row(header: fits.Header) -> Row:
    """Return a header as ccdproc summarises it, without the embedded native bytes."""
    row: Row = {}
    contradicted = []
    for card in header.cards:
        if not card.keyword or card.keyword.startswith(PREFIX):
            continue
        with suppress(fits.VerifyError):
            # "Raw", because astropy takes 'Seeing: 2.5' for a record of its own.
            key, value = card.rawkeyword.lower(), card.rawvalue
            if isinstance(value, fits.Undefined):
                value = None
            if key not in row:
                row[key] = value
            elif card.keyword in COMMENTARY:
                row[key] += f",{value}"
            elif value != row[key] and not _is_meant_to_repeat(card):
                contradicted.append(key)
    if contradicted:
        listed = ", ".join(dict.fromkeys(contradicted))
        warn(f"the header has more than one value of {listed}; the first is used")
    return row


def make_sortable(summary: Table) -> None:
    """Give a plain type to each column with gaps, which ccdproc makes of objects."""
    for column in list(summary.itercols()):
        if column.dtype != object:
            continue
        known = column.compressed().tolist()
        is_text = {isinstance(value, str) for value in known}
        if len(is_text) == 1:  # all text, or all numbers
            filled = [known[0] if value is None else value for value in column.tolist()]
            summary[column.name] = MaskedColumn(np.array(filled), mask=column.mask)


def update_columns(summary: Table, fresh: Table, keywords: set[str]) -> None:
    """Take the columns of some keywords from a fresh summary.

    The order of the rows, their mask, and columns of the user's own stay.
    """
    place = {name: row for row, name in enumerate(fresh["file"].tolist())}
    order = [place[name] for name in np.ma.getdata(summary["file"]).tolist()]
    for name in dict.fromkeys([*summary.colnames, *fresh.colnames]):
        if name.lower() not in keywords:
            continue
        if name in fresh.colnames:
            summary[name] = fresh[name][order]
        else:
            summary.remove_column(name)


def _is_meant_to_repeat(card: fits.Card) -> bool:
    return card.keyword in ("SWMODIFY", "ANNOTATE") or card.field_specifier is not None


def plan_saving(
    folders: Mapping[Path, Path],
    addition: str,
    replaceable: Collection[Path],
) -> dict[Path, Path]:
    """Return a different target for each file.

    ``folders`` says where each file is to go, and ``addition`` what to add to its
    name. FITS files keep their names. Where that would take another file of the
    collection, or save beside a source over a file that is not ``replaceable``, the
    next free name is used.
    """
    keepers = [path for path in folders if _keeps_its_name(path)]
    converted = sorted(folders.keys() - set(keepers))
    found = [Found(path, folders[path]) for path in converted]
    wishes = {path: folders[path] / path.name for path in keepers}
    wishes |= zip(converted, output_names(found, ".fits"), strict=True)
    # Saving under a name of the user's choice replaces what an earlier run saved.
    taken = set() if addition else {_key(path) for path in folders}

    def is_free(target: Path, in_place: bool) -> bool:
        if in_place and os.path.lexists(target) and target not in replaceable:
            return False
        return _key(target) not in taken

    targets = {}
    for path, usual in wishes.items():
        stem, suffix = _split_name(usual)
        wish = usual.with_name(stem + addition + suffix)
        if _key(wish) == _key(path):
            targets[path] = path
            continue
        in_place = not addition and same_file(wish.parent, path.parent)
        _, suffix = _split_name(wish)
        targets[path] = free_name(wish, suffix, partial(is_free, in_place=in_place))
        taken.add(_key(targets[path]))
    return targets


def save(data: Writable, target: Path, overwrite: bool) -> None:
    """Write FITS, compressed as it was read and as the target's name says."""
    if isinstance(data, fits.HDUList):
        is_tiled = any(isinstance(hdu, fits.CompImageHDU) for hdu in data)
        format = "fz" if is_tiled and not data[0].shape else "fits"
    else:
        format = "fz" if target.suffix.lower() == ".fz" else "fits"
    if target.suffix.lower() != ".zip":
        _api.write(data, target, format, overwrite)
        return
    with (
        open_target(target, overwrite) as file,
        ZipFile(file, "w", ZIP_DEFLATED) as archive,
        archive.open(target.stem, "w", force_zip64=True) as member,
    ):
        _api.write(data, member, format)


def _keeps_its_name(path: Path) -> bool:
    suggested = by_suffix(path)
    if (suggested and not suggested.is_fits) or path.suffix.lower() == ".z":
        return False  # nor can we write .Z
    try:
        return format_of(path).is_fits
    except (FormatError, OSError):
        return True  # it is reported, and passed over, when its turn comes


def _split_name(path: Path) -> tuple[str, str]:
    """Return "m31" and ".fits.gz" for m31.fits.gz."""
    stem = re.sub(_SUFFIXES, "", path.name, count=1)
    return stem, path.name.removeprefix(stem)


def _key(path: Path) -> tuple[object, str]:
    """Return what two names of one file share, also where case is ignored.

    Two folders that exist are told apart even if only their case differs.
    """
    real = Path(os.path.realpath(path))
    folder = identity(real.parent) if real.parent.exists() else folded(real.parent)
    return folder, folded(real.name)
