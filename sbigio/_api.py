"""The functions that work on a file of any format."""

from collections.abc import Sequence
from typing import Any

from astropy.io import fits
from astropy.nddata import CCDData

from sbigio import _dispatch
from sbigio._base.errors import Finding, FormatError, check_choice
from sbigio._base.source import FileLike, Readable, open_source, position_kept
from sbigio._formatkit.contract import accepted
from sbigio._formatkit.imset_layout import to_imset
from sbigio._formatkit.writing import Writable


def identify(source: Readable) -> str | None:
    """Tell the format of a file from its content.

    Parameters
    ----------
    source : str, path-like or binary file
        The file, plain or compressed with gzip, bzip2 or xz. A stream that can
        seek is left where it was.

    Returns
    -------
    str or None
        ``"sbig"``, ``"ser"``, ``"avhrr"``, ``"wfc3"`` (also for the imsets of
        ACS, STIS and NICMOS) or ``"fits"``; None for anything else.
    """
    try:
        with position_kept(source), open_source(source) as file:
            found = _dispatch.by_content(file)
    except (FormatError, IsADirectoryError):
        return None
    return found.name if found else None


def open(
    source: Readable,
    format: str | None = None,
    *,
    layout: str | None = None,
    **options: Any,
) -> fits.HDUList:
    """Open a file of any format, FITS included, as HDUs.

    Null arrays are expanded. The result can be written as FITS, or back to its
    own format with `write`.

    Parameters
    ----------
    source : str, path-like or binary file
        The file, plain or compressed with gzip, bzip2 or xz.
    format : str, optional
        The name of the format, if its content should not decide.
    layout : {None, "imset"}, optional
        With ``"imset"``, an empty primary HDU and then SCI, ERR and DQ, in
        which 256 is saturated and 2 is missing.
    **options
        The reader's keywords; see ``CCDData.read.help(format)``.

    Returns
    -------
    `~astropy.io.fits.HDUList`
        Close it, or use it in a ``with`` block, as you would astropy's.
    """
    check_choice("layout", layout, None, "imset")
    with open_source(source) as file:
        reader = _dispatch.for_reading(file, format, **options)
        hdulist = reader.read_hdulist(file, **options)
        return to_imset(hdulist) if layout else hdulist


def getheader(
    source: Readable, format: str | None = None, **options: Any
) -> fits.Header:
    """Return the FITS header of a file's image, without decoding the image.

    Parameters
    ----------
    source : str, path-like or binary file
        The file, plain or compressed with gzip, bzip2 or xz.
    format : str, optional
        The name of the format, if its content should not decide.
    **options
        The reader's keywords that choose an image or say how to take it, such
        as ``frame=``, ``chip=`` or ``product=``.

    Returns
    -------
    `~astropy.io.fits.Header`
    """
    with open_source(source) as file:
        return _dispatch.for_reading(file, format, **options).getheader(file, **options)


def read_image(source: Readable, name: str | None = None, /, **options: Any) -> CCDData:
    """Read any format as CCDData. Keywords that only others take are ignored."""
    readers = [format.read_ccddata for format in _dispatch.FORMATS.values()]
    known = {name for read in readers for name in accepted(read, options)}
    unknown = {name: value for name, value in options.items() if name not in known}
    with open_source(source) as file:
        format = _dispatch.for_reading(file, name, **options)
        read = format.read_ccddata
        return read(
            file,
            **accepted(read, options),
            **(unknown if format.name == "fits" else {}),
        )


def check(source: Readable, format: str | None = None) -> list[Finding]:
    """Read all of a file, and list what is wrong with its header or structure.

    Parameters
    ----------
    source : str, path-like or binary file
        The file, plain or compressed with gzip, bzip2 or xz.
    format : str, optional
        The name of the format, if its content should not decide.

    Returns
    -------
    list of `sbigio.Finding`
        The SBFITSEXT findings, failed checksums, and faults in the imsets.

    Raises
    ------
    FormatError
        If the file cannot be read. Lesser damage gives a `FormatWarning`.
    """
    with open_source(source) as file:
        return _dispatch.for_reading(file, format).check(file)


def write(
    hdulist: Writable | Sequence[CCDData],
    path: FileLike,
    format: str | None = None,
    overwrite: bool = False,
    **options: Any,
) -> None:
    """Write HDUs or CCDData in any format.

    The file is written beside its target and then renamed, so that a failure
    leaves an existing file whole.

    Parameters
    ----------
    hdulist : `~astropy.io.fits.HDUList`, CCDData, or a list of CCDData
        What to write. A list becomes the frames of a SER video, or the imsets
        of a ``"wfc3"`` file.
    path : str, path-like or binary file
        Where to write. A name that ends in .gz, .bz2 or .xz is compressed too.
    format : str, optional
        The name of the format, if the suffix should not decide.
    overwrite : bool, optional
        Replace an existing file.
    **options
        The writer's keywords; see ``CCDData.write.help(format)``.
    """
    _dispatch.for_writing(path, format).write(
        hdulist, path, overwrite=overwrite, **options
    )


def convert(
    source: Readable,
    target: FileLike,
    overwrite: bool = False,
    *,
    format: str | None = None,
    layout: str | None = None,
    progress: bool = False,
    **options: Any,
) -> None:
    """Convert a file to another format.

    An intact file that is converted to FITS and back is the same, byte for
    byte. Between SER and FITS, the pixels are streamed and never all in memory.

    Parameters
    ----------
    source : str, path-like or binary file
        The file, plain or compressed with gzip, bzip2 or xz.
    target : str, path-like or binary file
        Where to write.
    overwrite : bool, optional
        Replace an existing target.
    format : str, optional
        The target's format, if its suffix should not decide.
    layout : {None, "imset"}, optional
        As for `open`.
    progress : bool, optional
        Show a progress bar for a video, if there is a terminal.
    **options
        Keywords of the reader and of the writer.
    """
    writer = _dispatch.for_writing(target, format)
    with open_source(source) as file:
        reader = _dispatch.for_reading(file, None, **options)
        reading = accepted(reader.read_hdulist, options)
        writing = accepted(writer.write, options)
        if unused := options.keys() - reading.keys() - writing.keys():
            raise TypeError(
                f"neither the {reader.name} reader nor the {writer.name} writer takes "
                f"{', '.join(sorted(unused))}"
            )
        if writer.name == "wfc3":
            layout = "imset"
        stream = reader.stream_to_fits if writer.is_fits and not layout else None
        if stream and accepted(stream, reading) == reading:
            stream(file, target, overwrite=overwrite, progress=progress, **reading)
            return
        writing |= accepted(writer.write, {"progress": progress})
        if reader.is_fits:
            # A map would count as memory, and Windows cannot replace a mapped file.
            reading.setdefault("memmap", False)
        with open(file, reader.name, layout=layout, **reading) as hdulist:
            writer.write(hdulist, target, overwrite=overwrite, **writing)
