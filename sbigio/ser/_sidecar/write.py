"""Put a settings file beside a new video, without harming that of any other."""

import errno
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from sbigio._base.errors import FormatError, collect_warnings, warn, way_out
from sbigio._base.paths import as_path, same_file
from sbigio._base.source import COMPRESSIONS, FileLike, plain_name
from sbigio._base.target import check_target, open_target
from sbigio.ser._sidecar.programs import ASICAP
from sbigio.ser._sidecar.read import (
    Sidecar,
    find_sidecar,
    has_sharpcaps_name,
    place_of,
    places,
)

#: Of videos that may have a sidecar.
_VIDEO_SUFFIXES = (".ser", ".SER", ".avi", ".AVI")


@contextmanager
def sidecar_beside(
    target: FileLike,
    source: Path | None,
    sidecar: Sidecar | None,
    make_content: Callable[[Sidecar], bytes],
    overwrite: bool,
) -> Iterator[None]:
    """Give the video that is written inside the block its sidecar, and no other.

    Every refusal comes before the block, and if the block fails nothing changes.
    """
    video = _as_file(target)
    if video is None:
        if sidecar:
            warn(
                f"the settings in {sidecar.path.name} are not kept, because the target "
                f"is a stream; {_without_sidecar()} silences this"
            )
        yield
        return
    _refuse_inputs(video, source, sidecar)
    if not check_target(video, overwrite).parent.is_dir():
        raise FileNotFoundError(errno.ENOENT, "No such folder", str(video.parent))
    content = make_content(sidecar) if sidecar else None
    old = [path for path in places(video) if _is_sidecar(path)]
    is_shared = old and sidecar and same_file(old[0], sidecar.path)
    if is_shared and content == old[0].read_bytes():  # it is true of both videos
        yield
        return
    others = [source, *_namesakes(video)] if source else _namesakes(video)
    new = _choose_place(video, sidecar, others) if sidecar else None
    for path in [*old, new] if new else old:
        _refuse_foreign(path, video, others, sidecar)
        check_target(path, overwrite)
    with ExitStack() as stack:
        if new and content:
            stack.enter_context(open_target(new, overwrite)).write(content)
        yield
        for path in old:
            if not (new and same_file(path, new)):
                path.unlink(missing_ok=True)


def _without_sidecar() -> str:
    return way_out("sidecar=False", "--no-sidecar")


def _as_file(target: FileLike) -> Path | None:
    """Return the path of a target, unless it is a stream, a pipe or a device."""
    if not isinstance(target, str | os.PathLike):
        return None
    path = as_path(target)
    is_special = path.exists() and not (path.is_file() or path.is_dir())
    return None if is_special else path


def _is_sidecar(path: Path) -> bool:
    """Say whether a reader would take a file for a sidecar, and not for notes."""
    if not os.path.isfile(path):  # noqa: PTH113 (never raises)
        return False
    with collect_warnings():
        return has_sharpcaps_name(path) or find_sidecar(None, path) is not None


def _refuse_inputs(video: Path, source: Path | None, sidecar: Sidecar | None) -> None:
    if source and same_file(video, source):
        raise FormatError("the target is the source itself; choose a new name")
    sidecars = [path for path in places(source) if _is_sidecar(path)] if source else []
    if sidecar:
        sidecars.append(sidecar.path)
    if any(same_file(video, path) for path in sidecars):
        raise FormatError("the target is the source's sidecar; choose a new name")


def _owner(path: Path, videos: list[Path]) -> Path | None:
    """Return the first of some videos that has, or would have, this sidecar."""
    for video in videos:
        if any(same_file(path, place) for place in places(video)):
            return video
    return None


def _choose_place(video: Path, sidecar: Sidecar, others: list[Path]) -> Path:
    """Return the program's own name for a sidecar or, if that is taken, ZWO's."""
    usual = place_of(sidecar.program, video)
    names = [path for path in (usual, place_of(ASICAP, video)) if path != video]
    free = [path for path in names if not os.path.lexists(path) or _is_sidecar(path)]
    if not free:
        raise FormatError(
            f"the new sidecar would replace {usual.name}, which is not one; choose "
            f"another name for the new video, or use {_without_sidecar()}"
        )
    return next((path for path in free if not _owner(path, others)), free[0])


def _refuse_foreign(
    path: Path, video: Path, others: list[Path], sidecar: Sidecar | None
) -> None:
    """Refuse to write or remove a sidecar that another video has, or would get."""
    if owner := _owner(path, others):
        raise FormatError(
            f"{video.name} and {owner.name} would share the sidecar {path.name}, "
            "which cannot be true of both; choose another name for the new video"
        )
    if path.is_symlink() or (sidecar and same_file(path, sidecar.path)):
        raise FormatError(
            f"the new video's sidecar would be {path.name}, which is the source's or "
            "a link to another; choose another name for the new video"
        )


def _namesakes(video: Path) -> list[Path]:
    """Return the other videos whose names differ from this one's only in suffix."""
    stem = plain_name(video).stem
    paths = (
        video.with_name(stem + suffix + compression)
        for suffix in _VIDEO_SUFFIXES
        for compression in ("", *COMPRESSIONS)
    )
    existing = filter(os.path.isfile, paths)
    return [path for path in existing if not same_file(path, video)]
