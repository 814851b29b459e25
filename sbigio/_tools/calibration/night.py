"""``sbigio.Calibration``: find a night's frames, plan, and carry the plan out."""

import errno
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

from astropy.nddata import CCDData
from astropy.table import Table

from sbigio._base.errors import (
    adopting_warnings,
    check_choice,
    collect_warnings,
    way_out,
)
from sbigio._base.optional import progress_bar
from sbigio._base.paths import PathLike, as_path
from sbigio._image.inputs import find_images, is_path, names_files, no_images, walk
from sbigio._tools.batch.run import Outcome, check_batch
from sbigio._tools.calibration import kinds, report
from sbigio._tools.calibration.frames import (
    Frame,
    Overrides,
    option,
    read_frame,
    reason,
    without_file,
)
from sbigio._tools.calibration.lights import Light
from sbigio._tools.calibration.output import Output, write_night
from sbigio._tools.calibration.plan import Plan
from sbigio._tools.calibration.shelf import Shelf, clipping, warn_once_each
from sbigio._tools.workers import Workers

Patterns = str | Iterable[str] | None
#: PixInsight's format and those of digital cameras, in which frames may also come.
_OTHER_FORMATS = (".xisf", ".cr2", ".cr3", ".nef", ".arw", ".dng", ".orf", ".raf")


class Calibration:
    """A plan for applying bias, dark and flat frames to the lights of a night.

    Making it writes nothing. Print it to see which masters each group of frames
    gets; :doc:`/ccdproc` gives the rules.

    Parameters
    ----------
    paths : str, path-like, or a list of them
        Files, glob patterns and folders, with raw frames or ready masters as FITS,
        SBIG or ST-4.
    bias, dark, flat, light, exclude : str or list of str, optional
        Patterns such as ``"lamp*"``, for a file's name or its path below an input,
        in any letter case. They override the header. If several fit, ``exclude``
        wins, and then the longest.
    filter_keyword : str, optional
        The card that names the filter.
    pool : bool, optional
        Combine the calibration frames of different nights.
    gain : float, optional
        Electrons for each adu, in place of the files' ``EGAIN``.
    saturation : float, optional
        Mask raw values at or above this level, in place of the files' ``DATAMAX``.
    recursive : bool, optional
        Search subfolders too.
    output : str or path-like, optional
        A folder of results, which is not searched for frames. Nothing is written
        until you call `write`, which never takes frames from its own folder.
    full_names : bool, optional
        Keep the suffix, so that ``m13.ST7`` gives ``m13.ST7.fits``, and number the
        masters that share a kind, exposure and filter.
    progress : bool, optional
        Show progress bars, if there is a terminal.

    Notes
    -----
    A pause of over 12 hours starts a new night. A light or a dark of 0 s is a bias.
    Of flats that name no filter, a light takes those whose folder is named like one
    of its own, or else the only ones of the nearest night.

    A ready master is known by ``IMAGETYP``, ``CALSTAT``, a count of frames or
    "master" in its name. It is not used if the raw frames that it was made from are
    there too. A bias or dark that is scaled to 1, as by Siril or PixInsight, is
    multiplied by 65535. The bias is subtracted from a ready flat, unless the flat is
    near 1, records that step, or is a ``Master Flat`` without ``CALSTAT``.

    Subtracting a dark lowers the saturated pixels, so in a frame that has had that
    step, the mask starts at nine tenths of the saturation level. The read noise may
    also come from one of our masters, or from ``RDNOISE``.

    Examples
    --------
    Make a small night of one light, three darks and three flats, and calibrate it:

    >>> from pathlib import Path
    >>> from astropy.nddata import CCDData
    >>> import sbigio
    >>> Path("night").mkdir()
    >>> ccd = CCDData.read(sbigio.data.SBIG_IMAGE)
    >>> ccd.write("night/m13.ST7")
    >>> for number in range(3):
    ...     for kind, level in [("dark", 150), ("flat", 20000)]:
    ...         ccd.data[:] = level + number
    ...         ccd.write(f"night/{kind}{number}.ST7")
    >>> plan = sbigio.Calibration("night")
    >>> print(plan)
    kind  files date       exposure  temp filter  masters
    dark      3 2004-03-08     30 s -10 C         -> master_dark_30s
    flat      3 2004-03-08     30 s -10 C V       -> master_flat_V,
                                                  less master_dark_30s
    light     1 2004-03-08     30 s -10 C V       master_dark_30s, master_flat_V
    >>> for outcome in plan.write("reduced"):
    ...     print(outcome.target.name, outcome.status)
    m13.fits converted
    """

    def __init__(
        self,
        paths: Any,
        *,
        bias: Patterns = None,
        dark: Patterns = None,
        flat: Patterns = None,
        light: Patterns = None,
        exclude: Patterns = None,
        filter_keyword: str = "FILTER",
        pool: bool = False,
        gain: float | None = None,
        saturation: float | None = None,
        recursive: bool = True,
        output: PathLike | None = None,
        full_names: bool = False,
        progress: bool = False,
    ) -> None:
        for name, value in (("gain", gain), ("saturation", saturation)):
            if value is not None and not 0 < value < float("inf"):
                raise ValueError(f"{way_out(name, f'--{name}')} must be above zero")
        given = {"dark": dark, "bias": bias, "flat": flat, "light": light}
        self._patterns = {
            kind: [patterns] if isinstance(patterns, str) else [*(patterns or ())]
            for kind, patterns in (given | {"exclude": exclude}).items()
        }
        self._overrides = Overrides(
            filter_keyword.upper(),
            gain and float(gain),
            saturation and float(saturation),
        )
        self._pool, self._full_names, self._progress = pool, full_names, progress
        paths = [paths] if names_files(paths) else list(paths)
        found = find_images(paths)
        self._found = [each for each in found if recursive or not each.subfolder.parts]
        for each in self._found:
            # A mistyped library would otherwise give a night without its darks.
            if each.named and not each.path.exists():
                raise each.problem or _missing(each.path)
        if not self._found:
            raise no_images(" ".join(map(str, paths)))
        self._unreadable = [
            file.path
            for folder in map(as_path, filter(is_path, paths))
            if folder.is_dir()
            for file in walk(folder)
            if file.path.suffix.lower() in _OTHER_FORMATS
        ]
        self._in_output = kinds.found_in(output, self._found)
        self._frames = self._survey(self._in_output)
        self._plan = self._new_plan(self._frames)

    @property
    def table(self) -> Table:
        """A row for each file.

        The columns are ``file``, ``kind``, ``master`` (that it goes into, or is),
        ``bias``, ``dark``, ``dark_scale``, ``flat`` (the masters that it gets) and
        ``note``. Text that does not apply is empty, and such a scale is NaN.
        """
        return report.as_table(self._plan)

    def __str__(self) -> str:
        return report.as_text(self._plan, list(self._remarks()))

    def __repr__(self) -> str:
        lights = sum(frame.kind == "light" for frame in self._frames)
        return (
            f"<Calibration of {lights} lights, with {len(self._plan.masters)} masters>"
        )

    def ccds(self) -> Iterator[CCDData]:
        """Calibrate the lights one at a time, and write nothing.

        Yields
        ------
        `~astropy.nddata.CCDData`
            In the order of `table`: float32 with a mask, and with an uncertainty
            if the gain and the read noise are known.

        Warns
        -----
        FormatWarning
            Of a light that is left out, and of faults in the pixels, which the
            plan could not see in the headers.
        """
        plan, shelf = self._new_plan(self._frames), Shelf(pixels_only=False)
        lights = [frame for frame in plan.frames if frame.kind == "light"]
        warn_once_each((f, plan.notes(f)[0]) for f in lights if f in plan.problems)
        shelf.fill(plan, progress=self._progress)
        said: set[str] = set()
        for frame in filter(plan.choices.__contains__, lights):
            ccd = None
            with collect_warnings() as warnings:
                try:
                    light = Light(frame, shelf.correction(frame, plan.choices[frame]))
                    shelf.peaks[frame], ccd = light.peak, light.as_ccddata()
                except Exception as error:
                    warnings.append(f"not calibrated: {reason(error)}")
            notes = without_file(warnings, frame)
            warn_once_each((frame, n) for n in notes if ccd is None or n not in said)
            said.update(notes)
            if ccd is not None:
                yield ccd
        warn_once_each(clipping(shelf.peaks))

    def write(
        self,
        folder: PathLike,
        *,
        format: str = "fits",
        pixels_only: bool = False,
        overwrite: bool = False,
        skip_existing: bool = False,
        jobs: int = 1,
        executor: Executor | None = None,
    ) -> list[Outcome]:
        """Write the calibrated lights, and new masters in the subfolder ``masters``.

        Lights are named as by `convert_all`. No input is replaced, and a file that
        fails does not stop the others.

        Parameters
        ----------
        folder : str or path-like
            It is made if need be.
        format : {"fits", "fz"}, optional
            Plain FITS, or compressed without loss.
        pixels_only : bool, optional
            Leave out the mask and the uncertainty, which take over half of a file.
        overwrite : bool, optional
            Replace results that exist. Otherwise those lights fail.
        skip_existing : bool, optional
            Keep the results that were made with the same masters and options, and
            renew the others.
        jobs : int, optional
            How many processes to work in, as for `convert_all`. A single
            process uses threads.
        executor : `concurrent.futures.Executor`, optional
            Where to calibrate the lights instead, as for `convert_all`. The
            masters are made here.

        Returns
        -------
        list of `Outcome`
            One for each light. ``"converted"`` means that it was calibrated.

        Warns
        -----
        FormatWarning
            Of a frame that is left out of its master, and of a level at which the
            camera seems to clip.
        """
        check_choice("format", format, "fits", "fz")
        check_batch(overwrite, skip_existing, jobs, executor)
        place = as_path(folder)
        if place.exists() and not place.is_dir():
            raise ValueError(f"{place} is a file; give a folder for the results")
        in_output = kinds.found_in(place, self._found)
        is_planned = in_output == self._in_output
        plan = self._new_plan(self._frames if is_planned else self._survey(in_output))
        output = Output(format, pixels_only, overwrite, skip_existing)
        with adopting_warnings(), Workers(jobs, executor) as workers:
            return write_night(
                plan,
                place,
                output,
                workers,
                full_names=self._full_names,
                progress=self._progress,
            )

    def _new_plan(self, frames: list[Frame]) -> Plan:
        return Plan(frames, self._pool, numbered=self._full_names)

    def _survey(self, in_output: set[Path]) -> list[Frame]:
        """Read the headers and settle the kinds, without the output folder's files."""
        if len(in_output) == len(self._found):
            raise ValueError(
                "the results would be mixed with the frames; give them their own folder"
            )
        found = progress_bar(self._progress, self._found, unit="header")
        frames = [read_frame(each, self._overrides) for each in found]
        frames = [f for f in frames if not (f.path in in_output and f.is_ours)]
        for frame in frames:
            if frame.path in in_output:
                frame.problem = "it is in the folder for the results; choose another"
        kinds.settle_kinds(
            [f for f in frames if f.path not in in_output], self._patterns
        )
        return frames

    def _remarks(self) -> Iterator[str]:
        advice = "not used: sbigio does not read this format; save it as FITS"
        yield from report.once_each((path, advice) for path in self._unreadable)
        for kind, patterns in self._patterns.items():
            for pattern in patterns:
                if not any(kinds.matches(frame, pattern) for frame in self._frames):
                    yield f"{option(kind, pattern)} fits no file"
        keyword = self._overrides.filter_keyword
        if keyword != "FILTER" and not any(frame.filter for frame in self._frames):
            yield f"no file has the card {keyword}"


def _missing(path: Path) -> FileNotFoundError:
    return FileNotFoundError(errno.ENOENT, "No such file or folder", str(path))
