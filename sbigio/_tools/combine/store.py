"""Hold decoded images: in memory while they fit, and then in a temporary file."""

import math
import tempfile
from typing import IO, NamedTuple, TypeAlias

import numpy as np

from sbigio._base.errors import way_out
from sbigio._stack.recipe import Strip


class _Spilled(NamedTuple):
    """An array in the temporary file."""

    offset: int
    dtype: np.dtype


_Plane: TypeAlias = np.ndarray | _Spilled | None


class Store:
    """A `Stack` that is filled one image at a time. Close it to remove its file."""

    def __init__(self, shape: tuple[int, ...], memory: int) -> None:
        self.count = 0
        self.size = math.prod(shape)
        self.dtype = np.dtype(np.uint8)
        self.has_mask = False
        self.flags_dtype: np.dtype | None = None
        #: The bytes of the arrays that are held here and nowhere else.
        self.held = 0
        self._shape, self._memory = shape, memory
        self._values: list[_Plane] = []
        self._masks: list[_Plane] = []
        self._flags: list[_Plane] = []
        self._file: IO[bytes] | None = None

    def close(self) -> None:
        """Remove the temporary file, if one was needed."""
        if self._file is not None:
            self._file.close()

    def add(
        self,
        values: np.ndarray,
        mask: np.ndarray | None,
        flags: np.ndarray | None,
        *,
        borrowed: bool,
    ) -> None:
        """Add an image. A ``borrowed`` one stays in the caller's memory anyway."""
        self.count += 1
        self.dtype = np.promote_types(self.dtype, _working_dtype(values.dtype))
        self.has_mask |= mask is not None
        if flags is not None:
            self.flags_dtype = _common_flags_dtype(self.flags_dtype, flags.dtype)
        self._values.append(self._keep(values, borrowed))
        self._masks.append(self._keep(mask, borrowed))
        self._flags.append(self._keep(flags, borrowed))

    def _keep(self, array: np.ndarray | None, borrowed: bool) -> _Plane:
        if array is None:
            return None
        if borrowed and array.flags.c_contiguous:
            return array.reshape(-1)
        if self.held + array.nbytes <= self._memory:
            self.held += array.nbytes
            # A mapped array would keep its file open.
            return array.flatten() if _is_mapped(array) else array.reshape(-1)
        return self._spill(np.ascontiguousarray(array))

    def _spill(self, array: np.ndarray) -> _Spilled:
        try:
            if self._file is None:
                # The system removes it when it is closed, even if we are killed.
                self._file = tempfile.TemporaryFile(prefix="sbigio-", buffering=0)  # noqa: SIM115
            offset = self._file.tell()
            rest = array.reshape(-1).view(np.uint8).data
            while rest:
                rest = rest[self._file.write(rest) :]
        except OSError as error:
            raise OSError(
                error.errno,
                f"{error.strerror}, for images that do not fit in memory; raise "
                f"{way_out('mem_limit', '--mem-limit')}, or set the environment "
                "variable TMPDIR to a folder with more room",
                tempfile.gettempdir(),
            ) from None
        return _Spilled(offset, array.dtype)

    def read(self, images: range, pixels: range) -> Strip:
        """Read the same pixels of each of some images."""
        chosen = slice(images.start, images.stop)
        values = self._gather(self._values[chosen], pixels, self.dtype)
        mask = flags = None
        if self.has_mask:
            mask = self._gather(self._masks[chosen], pixels, np.dtype(bool))
        if self.flags_dtype is not None:
            flags = self._gather(self._flags[chosen], pixels, self.flags_dtype)
        return Strip(values, mask, flags)

    def _gather(
        self, planes: list[_Plane], pixels: range, dtype: np.dtype
    ) -> np.ndarray:
        rows = np.empty((len(planes), len(pixels)), dtype)
        for row, plane in zip(rows, planes, strict=True):
            if plane is None:
                row[:] = 0
            elif isinstance(plane, _Spilled):
                row[:] = self._read_back(plane, pixels)
            else:
                row[:] = plane[pixels.start : pixels.stop]
        return rows

    def _read_back(self, plane: _Spilled, pixels: range) -> np.ndarray:
        assert self._file is not None
        self._file.seek(plane.offset + pixels.start * plane.dtype.itemsize)
        content = self._file.read(len(pixels) * plane.dtype.itemsize)
        return np.frombuffer(content, plane.dtype, len(pixels))

    def to_image(self, flat: np.ndarray) -> np.ndarray:
        """Give a run of pixels the shape of the images."""
        return flat.reshape(self._shape)


def compact(data: np.ndarray) -> np.ndarray:
    """Return floats as uint16 if that is exact: half the size, and a quicker median."""
    if data.dtype.kind == "u" and data.dtype.itemsize <= 2:
        return data
    with np.errstate(invalid="ignore"):
        # A sample spares most calibrated images the full comparison.
        sample = data.flat[:: max(data.size // 61, 1)]
        if not (sample.astype(np.uint16) == sample).all():
            return data
        narrow = data.astype(np.uint16, order="C")
    return narrow if (narrow == data).all() else data


def _is_mapped(array: np.ndarray) -> bool:
    """Say whether the memory of an array belongs to something other than numpy."""
    owner: object = array
    while isinstance(owner, np.ndarray):
        owner = owner.base
    return owner is not None


def _working_dtype(dtype: np.dtype) -> type:
    """Return the narrowest type that the median takes and that holds the values."""
    for candidate in (np.uint8, np.uint16, np.float32):
        if np.can_cast(dtype, candidate):
            return candidate
    return np.float64


def _common_flags_dtype(first: np.dtype | None, second: np.dtype) -> np.dtype:
    common = np.promote_types(second if first is None else first, second)
    # numpy makes a float of uint64 and a signed type.
    return np.dtype(np.uint64) if common.kind == "f" else common
