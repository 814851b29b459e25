"""Write a series of images and videos as one SER video."""

import io
import re
import shutil
import tempfile
from collections.abc import Generator, Iterator
from contextlib import ExitStack, contextmanager
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from astropy.nddata import CCDData

from sbigio._base.errors import FormatError, naming_file, way_out
from sbigio._base.optional import progress_bar
from sbigio._base.paths import as_path, is_url, same_file
from sbigio._base.source import FileLike, open_source
from sbigio._base.target import open_target
from sbigio._fits.ccddata import read_ccddata
from sbigio._hdu.scan import is_fits
from sbigio._header.axes import has_frames
from sbigio._header.cards import Meta
from sbigio._header.meta import plain_keywords
from sbigio._image.inputs import entries, find_files, has_known_content, is_path
from sbigio.ser import _times
from sbigio.ser._create import FrameEncoder
from sbigio.ser._header import SIZE, Color, Header, identify, parse
from sbigio.ser._original import Original
from sbigio.ser._video import Video


def join(
    images: Any,
    target: FileLike,
    *,
    overwrite: bool = False,
    times: Any = None,
    header: Meta | None = None,
    color: Color | None = None,
    depth: int | None = None,
    spec_flag: bool | None = False,
    lossy: bool = False,
    progress: bool = False,
) -> None:
    """Write images and videos as one SER video, reading one frame at a time.

    Joining all the files that `split` made of a video gives that video again.

    Parameters
    ----------
    images : path, collection, or an iterable of those, videos, CCDData or arrays
        The frames, all of one shape, from files of any formats. A SER video
        stands for its frames, and a folder or a pattern for its images, in the
        order of their names (2 before 10). Each frame's time is its ``DATE-OBS``.
    target : str, path-like or binary file
        Where to write. The file appears only when it is complete, and never
        replaces an input.
    overwrite, times, color, depth, lossy, progress : optional
        As in ``CCDData.write.help("ser")``.
    spec_flag : bool or None, optional
        Likewise, but False by default. With None, a video that is joined again
        from its own frames keeps its original flag and byte order.
    header : dict or `~astropy.io.fits.Header`, optional
        As in `create`.

    Notes
    -----
    A video that is given back lacks any padding at its end. If it was interrupted it
    comes back repaired, and times from FireCapture's settings file become stamps.

    Examples
    --------
    >>> import sbigio
    >>> files = sbigio.ser.split(sbigio.data.SER_VIDEO, "frames")
    >>> sbigio.ser.join(files[:5], "short.ser")  # or all of "frames/*.fits"
    >>> sbigio.ser.read_header("short.ser").frame_count
    5
    """
    encoder = FrameEncoder(header, color, depth, spec_flag=spec_flag, lossy=lossy)
    with open_target(target, overwrite) as out, ExitStack() as stack:
        given = None if times is None else _times.to_ticks(times).tolist()
        frames = _frames(_inputs(images, target), color, depth)
        stack.callback(frames.close)  # and with it, any video that it has open
        first = next(frames, None)
        if first is None:
            raise FormatError("there are no images to write")
        keywords = plain_keywords(_meta(first[1])) | plain_keywords(header or {})
        original = Original(keywords, spec_flag)
        # The header is written last, and a big-endian original is also read again.
        is_direct = _can_seek_back(out) and not original.is_big_endian
        file = out if is_direct else stack.enter_context(tempfile.TemporaryFile())
        file.write(bytes(SIZE))
        bar = progress_bar(progress, chain([first], frames), unit="frame")
        for index, (path, frame) in enumerate(stack.enter_context(bar)):
            time = given[index] if given and index < len(given) else None
            with _blaming(path):
                encoded, stamp = encoder.prepare(frame, time)
            file.write(encoded.data)
            original.add(
                _meta(frame), encoded, order_is_evident=encoder.order_is_evident
            )
            encoder.add(encoded, stamp)
        if given is not None and len(given) != len(encoder.stamps):
            raise FormatError(
                f"times= has {len(given)} times for {len(encoder.stamps)} frames"
            )
        if original.is_whole(np.array(encoder.stamps)):
            original.finish(file, parse(encoder.raw))
        else:
            encoder.finish(file)
        if not is_direct:
            file.seek(0)
            shutil.copyfileobj(file, out)


def _can_seek_back(file: Any) -> bool:
    return isinstance(file, io.BufferedWriter) and file.seekable() and not file.tell()


def _meta(frame: Any) -> Meta:
    return getattr(frame, "meta", {})


@contextmanager
def _blaming(path: Any) -> Iterator[None]:
    """Name an input in errors, but not in warnings, which each frame would repeat."""
    try:
        yield
    except FormatError:
        if path is None:
            raise
        with naming_file(str(path)):
            raise


def _inputs(images: Any, target: FileLike) -> Iterator[Any]:
    """Yield the files of folders and patterns in order, and anything else as it is."""
    for entry in [images] if isinstance(images, Video) else entries(images):
        if is_path(entry) and not is_url(entry):
            paths = sorted(find_files(entry), key=_counting_order)
            yield from _without_target(paths, target)
        else:
            yield entry


def _counting_order(path: Path) -> list[list[str]]:
    return [
        [re.sub(r"[0-9]+", lambda digits: digits[0].zfill(20), name) for name in names]
        for names in (path.parent.parts, [path.name])
    ]


def _without_target(paths: list[Path], target: Any) -> list[Path]:
    """Pass over the video of an earlier run among its frames; refuse other inputs."""
    if not is_path(target) or not (target := as_path(target)).exists():
        return paths
    others = [path for path in paths if not same_file(path, target)]
    if len(others) == len(paths):
        return paths
    # Among other videos, or alone, it may well be a capture.
    if not others or not _is_video(target) or any(map(_is_video, others)):
        raise FormatError("the target is one of the inputs; choose another name for it")
    return others


def _is_video(path: Path) -> bool:
    with open_source(path, salvage=True) as file:
        return identify(file)


def _frames(
    inputs: Iterator[Any], color: Color | None, depth: int | None
) -> Generator[tuple[Path | None, Any], None, None]:
    """Yield every frame, after the file that it is from."""
    first: Header | None = None
    for each in inputs:
        path = each if is_path(each) else None
        with ExitStack() as stack:
            image = _open(path, stack) if path else each
            if isinstance(image, Video):
                first = first or image.header
                with _blaming(path):
                    _check_alike(image.header, first, color, depth)
            else:
                image = [image]
            for frame in image:
                yield path, frame


def _open(path: Path, stack: ExitStack) -> Video | CCDData:
    with open_source(path, salvage=True) as file:
        if is_fits(file):
            image = read_ccddata(file, unit="adu")  # SER has no unit
            if "SERCOLOR" in image.meta and has_frames(image.meta, image.shape):
                raise FormatError("it holds several frames; convert it to SER first")
            return image
        is_video = identify(file)
    if is_video:
        return stack.enter_context(Video(path, dtype="stored"))
    if not has_known_content(Path(path)):
        with naming_file(str(path)):
            raise FormatError("not an image of a known format; leave it out")
    return CCDData.read(Path(path))


def _check_alike(
    header: Header, first: Header, color: Color | None, depth: int | None
) -> None:
    """Refuse a video whose values would mean something else in the new one."""
    if not depth and header.depth != first.depth:
        raise FormatError(
            f"it has {header.depth} bits, but the first video has {first.depth}; to "
            f"join them unscaled, pass {way_out('depth=', '--depth')}"
        )
    if not color and header.color != first.color and header.planes == first.planes == 1:
        raise FormatError(
            f"it is {header.color}, but the first video is {first.color}; to mark all "
            f"frames alike, pass {way_out('color=', '--color')}"
        )
