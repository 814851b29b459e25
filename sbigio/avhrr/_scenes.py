"""Choose the files of an archive that can be joined into one series in time."""

import errno
from collections import defaultdict
from collections.abc import Hashable, Iterable
from datetime import datetime
from pathlib import Path
from typing import Any

from sbigio._base.errors import FormatError, collect_warnings, naming_file, warn
from sbigio._base.optional import require
from sbigio._base.paths import PathLike, as_path
from sbigio._base.source import open_source
from sbigio._image.inputs import Found, find_images, is_path, own_name
from sbigio.avhrr._cf import Layer, MapFile, describe, read_layer
from sbigio.avhrr._header import KNOWN_SIZE, identify
from sbigio.avhrr._slicing import GRID, word_keywords


def open_scenes(
    paths: PathLike | Iterable[PathLike],
    like: PathLike | None = None,
    *,
    salvage: bool = False,
) -> Any:
    """Open the CoastWatch files of one region as a lazy series in time.

    This needs the extra ``geo``. Only headers are read, so damage to the pixels
    shows when they are used; `sbigio.check` finds it beforehand.

    Parameters
    ----------
    paths : str, path-like or a list of them
        Files, folders or patterns. In a folder, its subfolders and a pattern,
        files of other formats are passed over.
    like : str or path-like, optional
        A CoastWatch file. Only the files that have its grid are opened.
    salvage : bool, optional
        Read the pixels before the damage in a file, and leave the rest missing.

    Returns
    -------
    xarray.Dataset
        Of dask arrays, with the names in :ref:`avhrr-xarray`. Where a pass
        lacks a file, values are NaN, ``cloud`` is 128, graphics are 0 and text
        is empty.

    Raises
    ------
    sbigio.FormatError
        If the files have several grids, two different ones hold the same
        variable at the same time, or a header is damaged or has no date.

    Warns
    -----
    sbigio.FormatWarning
        If files are left out because they are exact copies of others.

    Notes
    -----
    ``cloud.flag_meanings`` names each bit's cloud test by day and by night. A product
    that is not in its usual unit gets an ending, as in ``avhrr_ch4_counts``. On a
    linear map across the date line, longitudes run on past 180.

    Examples
    --------
    >>> import sbigio
    >>> scenes = sbigio.avhrr.open_scenes(sbigio.data.AVHRR_SST)  # or a folder
    >>> sst = scenes["sst"]
    >>> sst.dims, sst.shape
    (('time', 'y', 'x'), (1, 160, 200))
    >>> print(f"{float(sst.mean()):.1f} {sst.units}")
    286.7 K
    """
    require("xarray", "geo")
    require("dask.array", "geo")
    from sbigio.avhrr._xarray import join, open_series

    files = _of_one_grid(_find(paths), like)
    variables = _by_variable(_without_copies(files))
    return join([open_series(passes, salvage) for passes in variables])


def _find(paths: PathLike | Iterable[PathLike]) -> list[MapFile]:
    """Read the headers of all the CoastWatch files that are named or found."""
    files = []
    for found in find_images(paths):
        if found.problem:
            raise found.problem
        if _is_meant(found):
            files.append(_read_header(found.path))
    if not files:
        where = str(paths) if is_path(paths) else None
        raise FileNotFoundError(errno.ENOENT, "No CoastWatch files were found", where)
    return files


def _is_meant(found: Found) -> bool:
    """Say whether a file is meant as one of the scenes, even if it is damaged."""
    if found.named or own_name(found.path).suffix.lower() == ".cwf":
        return True
    try:
        with open_source(found.path) as source:
            return identify(source)
    except FormatError:  # a damaged file of another format
        return False


def _read_header(path: PathLike) -> MapFile:
    # The files of other regions are not to give warnings.
    with open_source(path) as source, collect_warnings():
        if not identify(source):
            raise FormatError(
                "it is not a CoastWatch IMGMAP file, or its header is damaged; leave "
                "it out, or get a fresh copy"
            )
        return MapFile(as_path(path), source.read(0, KNOWN_SIZE), read_layer(source))


def _grid_key(layer: Layer) -> Hashable:
    """Return what is equal for two images if their pixels are in the same places."""
    # Without coordinates, the header's own words are all that tell the place.
    place = layer.grid or tuple(map(layer.keywords.get, word_keywords(*GRID)))
    return layer.shape, place


def _of_one_grid(files: list[MapFile], like: PathLike | None) -> list[MapFile]:
    """Return the files that have the grid of ``like``, or else the only grid."""
    grids = defaultdict(list)
    for file in files:
        grids[_grid_key(file.layer)].append(file)
    if like is not None:
        if chosen := grids.get(_grid_key(_read_header(like).layer)):
            return chosen
        problem = f"no file has the grid of {like}"
    elif len(grids) == 1:
        return files
    else:
        problem = f"the files have {len(grids)} grids, which cannot be joined"
    largest_first = sorted(grids.values(), key=len, reverse=True)
    listing = "\n".join(map(_describe_grid, largest_first))
    raise FormatError(f"{problem}; to choose a grid, pass its file as like=\n{listing}")


def _describe_grid(files: list[MapFile]) -> str:
    path, _, layer = files[0]
    rows, columns = layer.shape
    grid = f"{layer.keywords['CWPROJ']}, {rows} x {columns} pixels"
    if layer.wcs is not None:
        lon, lat = layer.wcs.pixel_to_world_values((columns - 1) / 2, (rows - 1) / 2)
        grid += f", centred on lon {(lon + 180) % 360 - 180:.2f}, lat {lat:.2f}"
    count = "1 file," if len(files) == 1 else f"{len(files)} files, such as"
    return f"  {grid}: {count} {path}"


def _without_copies(files: list[MapFile]) -> dict[tuple[str, datetime], MapFile]:
    """Return the one file of each variable and time."""
    unique: dict[tuple[str, datetime], MapFile] = {}
    copies, rivals = [], []
    for file in files:
        name, start = describe(file.layer.keywords)[0], _start_of(file)
        first = unique.setdefault((name, start), file)
        if first is file:
            continue
        if _content(first.path) == _content(file.path):
            copies.append(f"{file.path}, a copy of {first.path}")
        else:
            pair = " and ".join(
                f"{each.path} ({each.layer.keywords['CWVAR']})"
                for each in (first, file)
            )
            rivals.append(f"{pair} both hold the {name} of {start:%Y-%m-%d %H:%M:%S}")
    if rivals:
        raise FormatError(
            f"{_first_of(rivals)}; give a list or a pattern that has one file of each "
            "variable for each pass"
        )
    if copies:
        warn(f"left out {_first_of(copies)}")
    return unique


def _start_of(file: MapFile) -> datetime:
    if (start := file.layer.start) is None:
        with naming_file(str(file.path)):
            raise FormatError(
                "it has no date, so it has no place in a series; leave it out, and "
                "open it with xarray.open_dataset()"
            )
    return start


def _content(path: Path) -> bytes:
    with open_source(path) as source:
        return source.read(0, source.size)


def _first_of(cases: list[str]) -> str:
    return cases[0] + (f" (1 of {len(cases)} such cases)" if cases[1:] else "")


def _by_variable(files: dict[tuple[str, datetime], MapFile]) -> list[list[MapFile]]:
    """Return the files of each variable, in order of time."""
    series = defaultdict(list)
    for name, start in sorted(files):
        series[name].append(files[name, start])
    return list(series.values())
