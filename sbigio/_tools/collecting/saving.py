"""Name and write what a collection saves."""

import os
import re
from collections.abc import Collection, Mapping
from functools import partial
from pathlib import Path
from zipfile import ZIP_DEFLATED, ZipFile

from astropy.io import fits

from sbigio import _api
from sbigio._base.errors import FormatError
from sbigio._base.paths import folded, identity, same_file
from sbigio._base.target import open_target
from sbigio._dispatch import by_suffix
from sbigio._image.inputs import Found
from sbigio._image.writing import Writable
from sbigio._tools.batch.names import free_name, output_names
from sbigio._tools.collecting.reading import format_of

#: A suffix, perhaps followed by that of a compression.
_SUFFIXES = re.compile(r"(\.[^.]+)?(\.(gz|bz2|xz|fz|zip|z))?$", re.IGNORECASE)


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
    stem = _SUFFIXES.sub("", path.name, count=1)
    return stem, path.name.removeprefix(stem)


def _key(path: Path) -> tuple[object, str]:
    """Return what two names of one file share, also where case is ignored.

    Two folders that exist are told apart even if only their case differs.
    """
    real = Path(os.path.realpath(path))
    folder = identity(real.parent) if real.parent.exists() else folded(real.parent)
    return folder, folded(real.name)
