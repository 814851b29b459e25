"""Write the frames of a SER video as FITS files."""

from pathlib import Path

from sbigio._base.errors import check_choice
from sbigio._base.extras import progress_bar
from sbigio._base.pixels import DType
from sbigio._base.source import FileLike, PathLike, plain_name
from sbigio._base.target import check_target, open_target
from sbigio._fitstools.cards import Meta
from sbigio._formatkit.imset_layout import to_imset
from sbigio._formatkit.plain_fits.write import write_hdus
from sbigio._formatkit.reading import UnitLike, make_hdulist
from sbigio.ser._frames import read_frames
from sbigio.ser._read import open_capture


def split(
    source: FileLike,
    folder: PathLike,
    *,
    frames: slice = slice(None),
    stem: str | None = None,
    overwrite: bool = False,
    skip_existing: bool = False,
    layout: str | None = None,
    progress: bool = False,
    byteorder: str | None = None,
    sidecar: bool | PathLike = True,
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
    overwrite, skip_existing : bool, optional
        What to do with a file that exists. With neither, nothing is written.
    layout : {None, "imset"}, optional
        As for `sbigio.open`.
    progress : bool, optional
        Show a progress bar, if there is a terminal.
    byteorder, sidecar, unit, dtype, header : optional
        As in ``CCDData.read.help("ser")``, but of the stored type by default.

    Returns
    -------
    list of `~pathlib.Path`
        The file of each frame.
    """
    check_choice("layout", layout, None, "imset")
    with open_capture(source, byteorder, sidecar) as capture:
        stem = stem or plain_name(capture.source.path or "frame").stem
        paths = {i: Path(folder, f"{stem}_{i:06}.fits") for i in capture.select(frames)}
        todo = [i for i, path in paths.items() if not (skip_existing and path.exists())]
        for frame in todo:
            check_target(paths[frame], overwrite)
        Path(folder).mkdir(parents=True, exist_ok=True)
        for frame in progress_bar(progress, todo, unit="frame"):
            ccd = read_frames(capture, frame, unit, dtype, header)
            hdulist = make_hdulist(ccd.data, ccd.meta)
            with open_target(paths[frame], overwrite) as file:
                write_hdus(to_imset(hdulist) if layout else hdulist, file)
        return list(paths.values())
