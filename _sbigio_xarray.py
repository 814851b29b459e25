"""The entry point through which xarray opens AVHRR CoastWatch files.

xarray imports every backend whenever it opens any file, and importing any part
of sbigio imports astropy and registers formats with it. So this module stands
outside the package, recognises files by itself, and imports sbigio only to open one.
"""

import io
import os
import struct
from collections.abc import Iterable
from importlib import import_module
from pathlib import Path
from typing import IO, Any

from xarray.backends import BackendEntrypoint

#: The part of a header that has a known meaning.
_WORDS = struct.Struct(">68h")
#: Signature: the module that decompresses such a file.
_COMPRESSIONS = {b"\x1f\x8b": "gzip", b"BZh": "bz2", b"\xfd7zXZ": "lzma"}


class Backend(BackendEntrypoint):
    """Opens AVHRR CoastWatch files, plain or compressed, as ``engine="sbigio"``."""

    description = "Open AVHRR CoastWatch (CWF) files with sbigio"

    def guess_can_open(self, filename_or_obj: Any) -> bool:
        """Say whether a path, a stream or bytes start with a CoastWatch header."""
        try:
            return _is_coastwatch(_first_bytes(filename_or_obj))
        except Exception:  # it may be anything that another backend opens
            return False

    def open_dataset(
        self,
        filename_or_obj: Any,
        *,
        drop_variables: str | Iterable[str] | None = None,
        mask_and_scale: Any = True,
        decode_times: Any = True,
        decode_timedelta: Any = None,
        decode_coords: Any = True,
        concat_characters: Any = True,
        use_cftime: Any = None,
        salvage: bool = False,
    ) -> Any:
        """Open a file lazily. All keywords but ``salvage`` are xarray's own."""
        from sbigio.avhrr._xarray import open_dataset

        if isinstance(filename_or_obj, bytes | memoryview):
            filename_or_obj = io.BytesIO(filename_or_obj)
        return open_dataset(
            filename_or_obj,
            salvage=salvage,
            drop_variables=drop_variables,
            mask_and_scale=mask_and_scale,
            decode_times=decode_times,
            decode_timedelta=decode_timedelta,
            decode_coords=decode_coords,
            concat_characters=concat_characters,
            use_cftime=use_cftime,
        )


def _first_bytes(source: Any) -> bytes:
    if isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        if not path.is_file():  # reading a pipe would use it up
            return b""
        with path.open("rb") as file:
            return _decompressed_start(file)
    if isinstance(source, bytes | memoryview):
        return _decompressed_start(io.BytesIO(source))
    place = source.tell()
    try:
        return _decompressed_start(source)
    finally:
        source.seek(place)


def _decompressed_start(file: IO[bytes]) -> bytes:
    file.seek(0)
    start = file.read(_WORDS.size)
    if start.startswith(b"PK\x03\x04"):
        return _start_of_only_member(file)
    for signature, module in _COMPRESSIONS.items():
        if start.startswith(signature):
            file.seek(0)
            with import_module(module).open(file) as plain:
                return plain.read(_WORDS.size)
    return start


def _start_of_only_member(file: IO[bytes]) -> bytes:
    import zipfile

    with zipfile.ZipFile(file) as archive:
        names = [
            name
            for name in archive.namelist()
            if not (name.endswith("/") or name.startswith("__MACOSX/"))
        ]
        if len(names) != 1:
            return b""
        with archive.open(names[0]) as member:
            return member.read(_WORDS.size)


def _is_coastwatch(start: bytes) -> bool:
    """Make the same test as ``sbigio.identify``."""
    if len(start) < _WORDS.size:
        return False
    letters, words = start[:2].decode("cp037"), _WORDS.unpack(start)
    projection, data_id, compression = words[3], words[25], words[39]
    rows, columns = words[17], words[18]
    return (
        "NA" <= letters <= "NZ"
        and projection in range(4)
        and data_id in range(4)
        and compression in range(3)
        and min(rows, columns) > 0
    )
