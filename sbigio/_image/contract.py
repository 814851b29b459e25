"""What a format offers to the rest of the package: its functions, and its look."""

from collections.abc import Callable, Collection, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from decimal import Decimal
from difflib import get_close_matches
from pathlib import Path
from typing import IO, Any, Literal, NamedTuple, Protocol, TypeVar

import numpy as np
from astropy.io import fits
from astropy.nddata import CCDData
from astropy.table import Table

from sbigio._base.errors import Finding
from sbigio._base.source import FileLike, Readable, Source
from sbigio._header.cards import Card
from sbigio._image.reading import FileSequence
from sbigio._image.writing import Image, Writable

_Result_co = TypeVar("_Result_co", covariant=True)

#: An arrangement of HDUs that can be asked for in place of the format's own.
HDULayout = Literal["imset"]

#: The keywords that every reader of images takes.
COMMON_OPTIONS = ("unit", "dtype", "header")


class Tile(NamedTuple):
    """An image that is ready to be drawn."""

    title: str
    #: (row, column) or (row, column, colour), with the top row first.
    pixels: np.ndarray
    #: The values that are drawn darkest and brightest.
    levels: tuple[float, float]
    #: A matplotlib colour map, or its name.
    colors: Any
    #: The picture's left, right, bottom and top, in the image's own pixels.
    extent: tuple[float, float, float, float]

    def draw(self, axes: Any, font_size: int) -> Any:
        """Draw on matplotlib axes, and return what a colour bar needs."""
        low, high = self.levels
        pixels = self.pixels
        if pixels.ndim == 3:
            pixels = np.clip((pixels - low) / (high - low), 0, 1)
        axes.set_title(self.title, fontsize=font_size, parse_math=False)
        return axes.imshow(
            pixels,
            cmap=self.colors,
            vmin=low,
            vmax=high,
            origin="upper",
            extent=self.extent,
        )


class Look:
    """The look that suits the night sky. A format overrides what does not suit it."""

    def levels(self, image: Image, values: np.ndarray) -> tuple[float, float]:
        """Return the values to draw darkest and brightest.

        ``values`` are a sample of the image's finite pixels, and never empty.
        """
        # Only now, because it imports matplotlib where that is installed.
        from astropy.visualization import ZScaleInterval

        return ZScaleInterval().get_limits(values)

    def colors(self, image: Image) -> Any:
        """Return a matplotlib colour map, or its name."""
        return "gray"

    def draw(self, figure: Any, image: Image, tile: Tile) -> None:
        """Fill a matplotlib figure with one image."""
        tile.draw(figure.add_subplot(), font_size=11)


class Identifier(Protocol):
    """Recognises a format from a small read. It gets any reader's keywords."""

    # "*args: Any, **options: Any" is how a type says "and keywords of its own".
    def __call__(self, source: Source, /, *args: Any, **options: Any) -> bool: ...


class Reader(Protocol[_Result_co]):
    """Makes something of a file. Those that astropy calls also take a path."""

    def __call__(self, source: Source, /, *args: Any, **options: Any) -> _Result_co: ...


class Writer(Protocol):
    """Writes CCDData or HDUs to a path or a stream."""

    def __call__(
        self, data: Writable, target: FileLike, /, *, overwrite: bool = False
    ) -> None: ...


class Streamer(Protocol):
    """Converts a file straight to another kind of file."""

    def __call__(
        self, source: Source, target: FileLike, /, *, overwrite: bool, progress: bool
    ) -> None: ...


class FitsOpener(Protocol):
    """Opens a target as a stream that takes the bytes of a plain FITS file."""

    def __call__(
        self, target: FileLike, /, *, overwrite: bool
    ) -> AbstractContextManager[IO[bytes]]: ...


class FrameOpener(Protocol):
    """Opens a video as a sequence of frames."""

    def __call__(
        self, source: Readable, /, *args: Any, **options: Any
    ) -> FileSequence: ...


class HDUChooser(Protocol):
    """Returns the reader's keywords that choose the image of an HDU, if any do."""

    def __call__(self, header: fits.Header, /) -> dict[str, Any] | None: ...


class ExportVerifier(Protocol):
    """Raises a FormatError unless an export has its source's values and places."""

    def __call__(self, source: Source, made: Path, /) -> None: ...


class Corrector(Protocol):
    """Gives a file with some cards set, and with its times later by so many seconds.

    It leaves out the cards that the format has no room for, without a warning.
    """

    def __call__(
        self, source: Source, cards: list[Card], seconds: Decimal, /
    ) -> AbstractContextManager[Source]: ...


class SettingsFile(NamedTuple):
    """How to deal with the text that may lie beside a format's files."""

    #: Returns the one that a file has.
    find: Callable[[Path], Path | None]
    #: Takes a file, the path of its original, a target and ``overwrite``. Gives the
    #: target that is written inside the block the settings of that file.
    copy: Callable[[Source, Path | None, FileLike, bool], AbstractContextManager[None]]


class Export(NamedTuple):
    """A kind of file that one format converts to, and that sbigio does not read."""

    name: str
    title: str
    #: Lower-case suffixes that choose it; the usual one first.
    suffixes: tuple[str, ...]
    write: Streamer
    #: ``made`` may be a temporary file, whose name says nothing of its kind.
    verify: ExportVerifier
    #: The keywords of ``write``, besides ``overwrite`` and ``progress``.
    options: tuple[str, ...] = ()


class Fact(NamedTuple):
    """One line of what ``sbigio info`` says about a file."""

    name: str
    #: Anything that JSON can hold; None leaves the line out.
    value: Any
    unit: str = ""
    #: False if it would mislead a reader, so that only ``--json`` has it.
    is_telling: bool = True


class Options(NamedTuple):
    """The keywords that each function of a format takes.

    Shared code hands on keywords by these lists. A test compares them with the
    functions themselves.
    """

    #: Of ``read_ccddata`` and ``check``.
    read: tuple[str, ...] = COMMON_OPTIONS
    #: Of ``read_hdulist``.
    open: tuple[str, ...] = COMMON_OPTIONS
    #: Of ``getheader``.
    header: tuple[str, ...] = ()
    #: Of ``write``, besides ``overwrite``.
    write: tuple[str, ...] = ()
    #: Of ``stream_to_fits``, besides ``overwrite`` and ``progress``.
    stream: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Format:
    """One row of the table of formats.

    The docstrings of ``read_ccddata``, ``read_table`` and ``write`` are what
    astropy shows users as help.
    """

    name: str
    title: str
    #: Lower-case suffixes that choose this format for writing; the usual one first.
    suffixes: tuple[str, ...]
    identify: Identifier
    #: Returns the image's FITS header and decodes no pixels.
    getheader: Reader[fits.Header]
    read_hdulist: Reader[fits.HDUList]
    read_ccddata: Reader[CCDData]
    write: Writer
    #: Reads all of a file and says what is wrong with its header or structure.
    check: Reader[list[Finding]]
    options: Options

    # The rest is optional.

    read_table: Reader[Table] | None = None
    #: Matches more suffixes for writing, which say too little about a file to read.
    loose_suffix: str = ""
    #: What to try with a file that no format recognises.
    hint: str = ""
    #: Whether its files are FITS files.
    is_fits: bool = False
    #: The layout in which ``convert`` hands images to the writer.
    layout: HDULayout | None = None
    #: Converts to FITS in bounded memory, for a format whose files can be huge.
    stream_to_fits: Streamer | None = None
    #: For a format that ``stream_to_fits`` can write. It takes the writer's keywords.
    open_fits: FitsOpener | None = None
    #: For a kind of FITS that astropy's own reader fails on. ``identify`` accepts
    #: only such files, and astropy then prefers this format to "fits".
    outranks_fits: bool = False
    #: For a format of videos, which ``convert --split`` writes frame by frame.
    open_frames: FrameOpener | None = None
    #: For a dialect of FITS in which several HDUs make one image.
    choose_hdu: HDUChooser | None = None
    #: For ``--set`` and ``--shift-time``. Without it, a file is read and written again.
    correct: Corrector | None = None
    #: The keywords that the reader works out from others, and that change with them.
    derived: tuple[str, ...] = ()
    settings_file: SettingsFile | None = None
    #: What else ``convert`` can make of its files.
    exports: tuple[Export, ...] = ()
    #: A keyword that only its images have, and that they keep when they become FITS.
    marker: str = ""
    #: How ``preview`` draws the images that have the marker.
    look: Callable[[], Look] = Look
    #: More lines for ``info`` about those images, as name: keyword.
    summary_keywords: Mapping[str, str] = field(default_factory=dict)
    #: More lines for ``info``, about what the header does not tell.
    summarize: Reader[list[Fact]] | None = None


def only(options: Mapping[str, Any], names: Collection[str]) -> dict[str, Any]:
    """Return those of the options that have one of these names."""
    return {name: value for name, value in options.items() if name in names}


def refuse_unknown(
    options: Mapping[str, Any], known: Collection[str], complaint: str
) -> None:
    """Raise a TypeError, which ``complaint`` starts, for options that are not known."""
    unknown = sorted(name for name in options if name not in known)
    if not unknown:
        return
    if alike := get_close_matches(unknown[0], list(known), n=1):
        advice = f"did you mean {alike[0]}?"
    elif known:
        advice = f"there are {', '.join(sorted(set(known)))}"
    else:
        advice = "leave it out"
    raise TypeError(f"{complaint} {', '.join(unknown)}; {advice}")
