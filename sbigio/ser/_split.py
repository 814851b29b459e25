"""Write the frames of a SER video as FITS files."""

from pathlib import Path

from sbigio._base.errors import FormatError, check_choice
from sbigio._base.paths import as_path, frame_path, same_file
from sbigio._base.pixels import DType
from sbigio._base.source import FileLike, PathLike, plain_name
from sbigio._fits.frames import write_frames
from sbigio._fits.write import write_hdus
from sbigio._header.cards import Meta
from sbigio._header.exposure import ExposurePoint
from sbigio._image.contract import HDULayout
from sbigio._image.reading import UnitLike
from sbigio.ser._byteorder import ByteOrder
from sbigio.ser._capture import Capture, open_capture
from sbigio.ser._read import read_frames


def split(
    source: FileLike,
    folder: PathLike,
    *,
    frames: slice = slice(None),
    stem: str | None = None,
    overwrite: bool = False,
    skip_existing: bool = False,
    layout: HDULayout | None = None,
    progress: bool = False,
    byteorder: ByteOrder | None = None,
    sidecar: bool | PathLike = True,
    stamp: ExposurePoint | None = None,
    unit: UnitLike = None,
    dtype: DType = "stored",
    header: Meta | None = None,
) -> list[Path]:
    """Write each frame of a SER video as a FITS file, with its own ``DATE-OBS``.

    Parameters
    ----------
    source : str, path-like or binary file
        The video.
    folder : str or path-like
        Where to write ``<stem>_000000.fits`` and so on. It is made if need be.
    frames : slice, optional
        Which frames; all by default.
    stem : str, optional
        The start of each name; by default that of the video.
    overwrite : bool, optional
        Replace files that exist. Otherwise one that exists is an error, and
        nothing is written.
    skip_existing : bool, optional
        Keep the files that already hold the right frame and time. Any other
        file that is in the way is an error.
    layout : {None, "imset"}, optional
        As for `sbigio.open`.
    progress : bool, optional
        Show a progress bar, if there is a terminal.
    byteorder, sidecar, stamp, unit, dtype, header : optional
        As in ``CCDData.read.help("ser")``, but of the stored type by default.

    Returns
    -------
    list of `~pathlib.Path`
        The file of each frame.

    Examples
    --------
    >>> import sbigio
    >>> files = sbigio.ser.split(sbigio.data.SER_VIDEO, "frames", frames=slice(4, 6))
    >>> [file.name for file in files]
    ['planet_000004.fits', 'planet_000005.fits']
    """
    check_choice("layout", layout, None, "imset")
    with open_capture(source, byteorder, sidecar, stamp, header) as capture:
        stem = stem or plain_name(capture.source.path or "frame").stem
        whole = as_path(folder) / f"{stem}.fits"
        paths = {i: frame_path(whole, ".fits", i) for i in capture.select(frames)}
        for path in paths.values():
            _refuse_source(capture, path)
        whole.parent.mkdir(parents=True, exist_ok=True)
        write_frames(
            paths,
            lambda frame: read_frames(capture, frame, unit, dtype, header),
            write_hdus,
            imset=bool(layout),
            overwrite=overwrite,
            skip_existing=skip_existing,
            progress=progress,
        )
        return list(paths.values())


def _refuse_source(capture: Capture, path: Path) -> None:
    if capture.source.path and path.exists() and same_file(path, capture.source.path):
        raise FormatError(f"{path} is the video itself; choose another folder or stem")
