"""Register the formats with astropy. No other module touches its registry."""

import os
from contextlib import closing, suppress
from functools import partial, update_wrapper
from typing import Any
from weakref import WeakKeyDictionary

from astropy.io import fits, registry
from astropy.nddata import CCDData
from astropy.table import Table

from sbigio._base.calls import by_name
from sbigio._base.paths import is_url
from sbigio._base.source import Source, position_kept
from sbigio._dispatch import DETECTED, FITS, FORMATS, by_target_suffix
from sbigio._fits.options import POSITIONAL
from sbigio._image.contract import Format, Reader

__all__: list[str] = []

# When astropy detects a format, it gives the reader a stream that it opened
# itself, which for compressed data has lost its name. Messages, sidecars and
# memory maps need the path, which only the identifier gets to see.
_paths: WeakKeyDictionary[Any, str] = WeakKeyDictionary()


def _identifier(format: Format) -> Any:
    def identify(
        origin: str, path: Any, file: Any, /, *args: Any, **options: Any
    ) -> bool:
        # This runs on every read of any file, so an error would break FITS too.
        with suppress(Exception):
            if origin == "write":
                return by_target_suffix(path) is format
            if file.seekable():
                options = by_name(POSITIONAL, args[1:], options)
                return _identify_stream(format, path, file, options)
        return False

    return identify


def _identify_stream(format: Format, path: Any, file: Any, options: Any) -> bool:
    with position_kept(file):
        source = Source(file)
        try:
            source.name = os.fspath(path) if path else source.name
            found = _is_first_match(format, source, options)
        finally:
            source.close()
    if found and path and (is_url(path) or os.path.isfile(path)):  # noqa: PTH113
        _paths[file] = os.fspath(path)
    return found


def _is_first_match(format: Format, source: Source, options: Any) -> bool:
    """Say whether a format fits, and none before it in the table does.

    astropy asks every format, and gives up if two of them say yes.
    """
    if not format.identify(source, **options):
        return False
    if format.outranks_fits:  # its priority settles that
        return True
    earlier = DETECTED[: DETECTED.index(format)]
    return not any(other.identify(source, **options) for other in earlier)


def _read_by_name(read: Reader[Any], source: Any, /, **options: Any) -> Any:
    """Call a reader with the path of a stream that astropy has opened, if it has."""
    name: Any = None
    with suppress(TypeError):  # a path cannot be a weak key
        name = _paths.pop(source, None)
    if name and is_url(name):
        with closing(Source(source)) as fetched:  # and is not fetched again
            fetched.name, fetched.path = name, None
            return read(fetched, **options)
    return read(name or source, **options)


def _read_ccddata(read: Reader[Any], source: Any, /, *args: Any, **options: Any) -> Any:
    """Call a reader of FITS with arguments in the order of astropy's own."""
    return _read_by_name(read, source, **by_name(POSITIONAL, args, options))


def _register(format: Format) -> None:
    readers: dict[type, Reader[Any] | None] = {fits.HDUList: format.read_hdulist}
    if format is not FITS:  # astropy's own stays as it is
        readers |= {CCDData: format.read_ccddata, Table: format.read_table}
    for kind, read in readers.items():
        if read is None:
            continue
        how = {"force": True, "priority": 1 if format.outranks_fits else 0}
        call = _read_ccddata if kind is CCDData and format.is_fits else _read_by_name
        reader = update_wrapper(partial(call, read), read)
        registry.register_reader(format.name, kind, reader, **how)
        if kind is not Table:
            registry.register_writer(format.name, kind, format.write, **how)
        if format in DETECTED or format.outranks_fits:
            registry.register_identifier(format.name, kind, _identifier(format), True)


# astropy would otherwise rebuild its tables of formats after every registration.
with registry.delay_doc_updates(fits.HDUList), registry.delay_doc_updates(CCDData):
    for _format in FORMATS.values():
        _register(_format)
