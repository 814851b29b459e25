"""The functions that work on a file of any format."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

from astropy.io import fits
from astropy.nddata import CCDData

from sbigio import _dispatch
from sbigio._base.calls import Arguments, also_called
from sbigio._base.errors import Finding, FormatError, check_choice, noting_damage
from sbigio._base.paths import as_path, same_file
from sbigio._base.source import FileLike, Readable, Source, open_source, position_kept
from sbigio._base.target import copy_bytes, open_target
from sbigio._fits.fz import open_for_conversion, open_if_packed
from sbigio._fits.imset import to_imset
from sbigio._fits.options import OPENING, take_extension
from sbigio._fits.read import header_of, verify_checksums
from sbigio._hdu.checksum import FAILED
from sbigio._header.cards import Meta
from sbigio._header.clock import sets_start
from sbigio._header.meta import as_header
from sbigio._image.contract import Export, Format, HDULayout, only, refuse_unknown
from sbigio._image.correction import SAME, Corrected, Correction, correct
from sbigio._image.writing import Writable


def identify(source: Readable) -> str | None:
    """Tell the format of a file from its content.

    Parameters
    ----------
    source : str, path-like or binary file
        The file, plain or compressed with gzip, bzip2, xz or zip. A stream that
        can seek is left where it was.

    Returns
    -------
    str or None
        ``"sbig"``, ``"st4"``, ``"ser"``, ``"avhrr"``, ``"wfc3"`` (also for the
        imsets of ACS, STIS and NICMOS) or ``"fits"`` (also if it is
        tile-compressed); None for anything else.

    Examples
    --------
    >>> import sbigio
    >>> sbigio.identify(sbigio.data.AVHRR_SST)
    'avhrr'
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
    layout: HDULayout | None = None,
    **options: Any,
) -> fits.HDUList:
    """Open a file of any format, FITS included, as HDUs.

    Null arrays are expanded. The result can be written as FITS, or back to its
    own format with `write`.

    Parameters
    ----------
    source : str, path-like or binary file
        The file, plain or compressed with gzip, bzip2, xz or zip.
    format : str, optional
        The name of the format, if its content should not decide.
    layout : {None, "imset"}, optional
        With ``"imset"``, arrange the HDUs as HST does: an empty primary HDU,
        then SCI, ERR and DQ. In DQ, 256 marks a saturated pixel and 2 a missing one.
    **options
        The reader's keywords; see ``CCDData.read.help(format)``.

    Returns
    -------
    `~astropy.io.fits.HDUList`
        Close it, or use it in a ``with`` block, as you would astropy's.

    Examples
    --------
    >>> import sbigio
    >>> with sbigio.open(sbigio.data.SBIG_IMAGE, layout="imset") as hdus:
    ...     print([hdu.name for hdu in hdus], hdus["SCI"].data.shape)
    ['PRIMARY', 'SCI', 'ERR', 'DQ'] (120, 160)
    """
    check_choice("layout", layout, None, "imset")
    with open_source(source) as file:
        reader = _dispatch.for_reading(file, format, **options)
        refuse_unknown(options, reader.options.open, _not_taken(reader))
        hdulist = reader.read_hdulist(file, **options)
        return to_imset(hdulist) if layout else hdulist


#: The keywords of `astropy.io.fits.getheader` that do not bear on a header.
_OF_NO_EFFECT = (*OPENING, "ignore_blank", "do_not_scale_image_data", "scale_back")


def _like_fits_getheader(*args: Any, **options: Any) -> Arguments:
    """Turn the arguments of `astropy.io.fits.getheader` into ``hdu=``."""
    if not args and "filename" in options:
        args = (options.pop("filename"),)
    names_format = len(args) > 1 and args[1] in (None, *_dispatch.FORMATS)
    ours = 2 if names_format else 1
    hdu = take_extension(args[ours:], options)
    options = {name: options[name] for name in options if name not in _OF_NO_EFFECT}
    return args[:ours], options if hdu is None else options | {"hdu": hdu}


@also_called(_like_fits_getheader)
def getheader(
    source: Readable, format: str | None = None, **options: Any
) -> fits.Header:
    """Return the FITS header of a file's image, without decoding the image.

    An extension is chosen as in `astropy.io.fits.getheader`: by ``1``, ``"SCI"`` or
    ``"SCI", 2`` after the file, or by ``ext=``, ``extname=`` and ``extver=``. Its
    header is followed by the primary header's other cards.

    Parameters
    ----------
    source : str, path-like or binary file
        The file, plain or compressed with gzip, bzip2, xz or zip.
    format : str, optional
        The name of the format, if its content should not decide.
    **options
        The reader's keywords that choose an image or say how to take it, such
        as ``frame=``, ``chip=`` or ``product=``.

    Returns
    -------
    `~astropy.io.fits.Header`

    Examples
    --------
    >>> import sbigio
    >>> sbigio.getheader(sbigio.data.SBIG_IMAGE)["CCD-TEMP"]
    -10.0
    >>> sbigio.getheader(sbigio.data.SER_VIDEO, frame=10)["DATE-OBS"]
    '2021-08-19T22:15:30.3234567'
    >>> sbigio.getheader(sbigio.data.WFC3_UVIS_FLT, "SCI", 2)["CCDCHIP"]
    1
    """
    with open_source(source) as file:
        reader = _dispatch.for_reading(file, format, **options)
        if options.pop("checksum", False) and reader.is_fits:
            verify_checksums(file)
        complaint = f"for {reader.name}, getheader does not take"
        if "hdu" not in reader.options.header and "hdu" in options:
            hdu = options.pop("hdu")
            if reader.is_fits:  # the HDU chooses the image
                refuse_unknown(
                    options, (), "with an extension, getheader does not take"
                )
                return _dispatch.FITS.getheader(file, hdu=hdu)
            if hdu != 0:
                refuse_unknown(options, reader.options.header, complaint)
                with reader.read_hdulist(file, **options) as hdulist:
                    return header_of(hdulist, hdu)
        refuse_unknown(options, reader.options.header, complaint)
        return reader.getheader(file, **options)


def _not_taken(reader: Format) -> str:
    return f"the {reader.name} reader does not take"


def check_reader_options(options: Mapping[str, Any]) -> None:
    """Refuse the keywords for `read_image` that no format's reader knows."""
    refuse_unknown(options, {*_dispatch.READER_OPTIONS, "format"}, "no reader takes")


def read_image(
    source: Readable, /, format: str | None = None, **options: Any
) -> CCDData:
    """Read a file from a mixed folder: each reader gets the keywords that it knows."""
    check_reader_options(options)
    with open_source(source) as stored, open_if_packed(stored, **options) as file:
        reader = _dispatch.for_reading(file, format, **options)
        return reader.read_ccddata(file, **only(options, reader.options.read))


def check(source: Readable, format: str | None = None, **options: Any) -> list[Finding]:
    """Read all of a file, and list what is wrong with its header or structure.

    Parameters
    ----------
    source : str, path-like or binary file
        The file, plain or compressed with gzip, bzip2, xz or zip.
    format : str, optional
        The name of the format, if its content should not decide.
    **options
        The reader's keywords; see ``CCDData.read.help(format)``.

    Returns
    -------
    list of `Finding`
        The SBFITSEXT findings, failed checksums, and faults in the imsets.
        Those whose ``is_damage`` is true say that part of the file is lost or
        changed; the others are about its header.

    Raises
    ------
    FormatError
        If the file cannot be read. Lesser damage gives a `FormatWarning`.

    Notes
    -----
    The checksums that an image had before it was compressed count too, unless it was
    rounded: ``ZDATASUM``, and ``ZHECKSUM`` unless astropy rewrote the header. A wrong
    ``NEXTEND`` is only advice, because programs that remove extensions rarely correct
    it.

    Examples
    --------
    This file is sound, though its header leaves some values unknown:

    >>> import sbigio
    >>> findings = sbigio.check(sbigio.data.SBIG_IMAGE)
    >>> any(finding.is_damage for finding in findings)
    False
    >>> [finding.keyword for finding in findings if finding.severity == "unknown"]
    ['OBJECT', 'TELESCOP', 'OBSERVER', 'XORGSUBF', 'YORGSUBF', 'SWCREATE']
    """
    with open_source(source) as file:
        reader = _dispatch.for_reading(file, format, **options)
        refuse_unknown(options, reader.options.read, _not_taken(reader))
        with noting_damage() as damage:
            findings = reader.check(file, **options)
        return [*damage, *findings]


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
        The name of the format, if the suffix should not decide. ``"fz"`` is
        tile-compressed FITS, and ``"sbfitsext"`` is FITS with a normalized header.
    overwrite : bool, optional
        Replace an existing file.
    **options
        The writer's keywords; see ``CCDData.write.help(format)``.

    Notes
    -----
    Overwriting keeps a file's permissions and follows symbolic links, while other
    hard links keep the old content. A read-only file is not replaced. It is safe to
    write over the file that the data came from, but Windows refuses while that is
    open or mapped.

    Examples
    --------
    >>> import sbigio
    >>> with sbigio.open(sbigio.data.SBIG_IMAGE) as hdus:
    ...     hdus[0].header["OBJECT"] = "M13"
    ...     sbigio.write(hdus, "m13.ST7")
    >>> sbigio.identify("m13.ST7"), sbigio.getheader("m13.ST7")["OBJECT"]
    ('sbig', 'M13')
    """
    writer = _dispatch.for_writing(path, format)
    complaint = f"the {writer.name} writer does not take"
    refuse_unknown(options, writer.options.write, complaint)
    writer.write(hdulist, path, overwrite=overwrite, **options)


def check_overwrite(overwrite: object) -> None:
    """Refuse text, which is true: `write` has the format in that place."""
    if isinstance(overwrite, str):
        raise TypeError(
            f"overwrite must be True or False, not {overwrite!r}; to name the "
            "target's format, use format="
        )


def convert(
    source: Readable,
    target: FileLike,
    overwrite: bool = False,
    *,
    format: str | None = None,
    layout: HDULayout | None = None,
    header: Meta | None = None,
    shift_time: float | None = None,
    progress: bool = False,
    **options: Any,
) -> None:
    """Convert a file to another format.

    An intact file that is converted to FITS and back is the same, byte for
    byte. Between SER and FITS, the pixels are streamed and never all in memory.

    Parameters
    ----------
    source : str, path-like or binary file
        The file, plain or compressed with gzip, bzip2, xz or zip.
    target : str, path-like or binary file
        Where to write.
    overwrite : bool, optional
        Replace an existing target.
    format : str, optional
        The target's format, as for `write`, if its suffix should not decide.
        An AVHRR map can also become ``"netcdf"`` or ``"geotiff"``. ``"same"``
        copies the file, and a video's settings file, with only the corrections.
    layout : {None, "imset"}, optional
        As for `open`.
    header : dict or `~astropy.io.fits.Header`, optional
        Cards to set. A new ``DATE-OBS`` shifts the other dates by as much.
    shift_time : float, optional
        The seconds to add to every date and stamp: -20 for a clock that was 20 s
        fast. It is recorded in ``HISTORY``, or in a video's settings file.
    progress : bool, optional
        Show a progress bar for a video, if there is a terminal.
    **options
        Keywords of the reader and of the writer.

    Notes
    -----
    A .fits.fz is packed and unpacked a few rows at a time. It is read whole if
    another program has rounded it, or used HCOMPRESS, PLIO or tiles that are not
    rows.

    Examples
    --------
    >>> import filecmp
    >>> import sbigio
    >>> sbigio.convert(sbigio.data.SBIG_IMAGE, "cluster.fits")
    >>> sbigio.convert("cluster.fits", "again.sbig")
    >>> filecmp.cmp("again.sbig", sbigio.data.SBIG_IMAGE, shallow=False)
    True

    Correct a clock that said 21:30:05, and was 20 s fast:

    >>> sbigio.convert(sbigio.data.SBIG_IMAGE, "true.fits", shift_time=-20)
    >>> sbigio.getheader("true.fits")["DATE-OBS"]
    '2004-03-08T21:29:45.000'
    """
    check_overwrite(overwrite)
    correction = Correction.of(header, shift_time)
    if format == SAME and (layout or options):
        raise ValueError(f"format={SAME!r} takes no keywords but header and shift_time")
    writer = None if format == SAME else _writer_for(target, format, layout)
    with ExitStack() as stack:
        if _is_onto_itself(source, target):
            if writer is None or correction.seconds:
                raise ValueError(f"{target} would be its own output; choose another")
            # Renamed only once the source is closed, as Windows demands.
            target = stack.enter_context(open_target(target, overwrite))
        # A reader can set any card, but cannot move the stamps of a video.
        moves_stamps = sets_start(correction.keywords) and not options
        if writer is None or correction.seconds or moves_stamps:
            if options:  # these may choose the image that the cards are for
                correction = Correction(seconds=correction.seconds)
            corrected = stack.enter_context(open_corrected(source, correction))
            if writer is None or (corrected.is_output_for(writer) and not options):
                copy_corrected(corrected, target, overwrite, progress)
                return
            source, rest = corrected.file, corrected.cards_for(writer)
            header = as_header(header) + rest if header and options else rest
        if header:
            options["header"] = header
        if isinstance(writer, Export):
            _export(source, target, writer, overwrite, progress, options)
        else:
            _convert(source, target, writer, overwrite, layout, progress, options)


def _writer_for(
    target: FileLike, format: str | None, layout: HDULayout | None
) -> Format | Export:
    export = _dispatch.export_for(target, format)
    if export and layout:
        raise ValueError(f"layout is for FITS, not for {export.name}")
    return export or _dispatch.for_writing(target, format)


@contextmanager
def open_corrected(source: Readable, correction: Correction) -> Iterator[Corrected]:
    """Open a file of any format, with a correction."""
    with open_source(source) as file:
        reader = _dispatch.for_reading(file, None)
        with correct(file, reader, correction) as corrected:
            yield corrected


def copy_corrected(
    corrected: Corrected,
    target: FileLike,
    overwrite: bool,
    progress: bool,
    **staging: Any,
) -> None:
    """Write a file as it is, with any settings file; ``staging`` is `open_target`'s."""
    file, reader = corrected.file, corrected.reader
    with open_for_conversion(file):  # this says of damage what converting would
        reader.getheader(file)
    corrected.warn_of_rest()
    with ExitStack() as stack:
        if settings := reader.settings_file:
            original = corrected.original.path
            stack.enter_context(settings.copy(file, original, target, overwrite))
        out = stack.enter_context(open_target(target, overwrite, **staging))
        copy_bytes(file, out, progress)


def _is_onto_itself(source: Readable, target: FileLike) -> bool:
    if isinstance(source, str | os.PathLike) and isinstance(target, str | os.PathLike):
        return same_file(as_path(source), as_path(target))
    return False


def _convert(
    source: Readable,
    target: FileLike,
    writer: Format,
    overwrite: bool,
    layout: HDULayout | None,
    progress: bool,
    options: dict[str, Any],
) -> None:
    layout = layout or writer.layout
    with (
        noting_damage() as damage,
        open_source(source) as stored,
        open_for_conversion(stored, **options) as file,
    ):
        reader = _dispatch.for_reading(file, None, **options)
        refuse_unknown(
            options,
            reader.options.open + writer.options.write,
            f"neither the {reader.name} reader nor the {writer.name} writer takes",
        )
        writing = only(options, writer.options.write)
        reading = {name: options[name] for name in options if name not in writing}
        stream = None if layout else reader.stream_to_fits
        if stream and writer.open_fits and reading.keys() <= set(reader.options.stream):
            with writer.open_fits(target, overwrite=overwrite, **writing) as out:
                stream(file, out, overwrite=overwrite, progress=progress, **reading)
            return
        # A map would count as memory, and Windows cannot replace a mapped file.
        options = {"memmap": False, "progress": progress} | options
        reading = only(options, reader.options.open)
        writing = only(options, writer.options.write)
        with open(file, reader.name, layout=layout, **reading) as hdulist:
            if damage and reader.is_fits and writer.is_fits:
                _record_failed_checksum(hdulist)
            writer.write(hdulist, target, overwrite=overwrite, **writing)


def _record_failed_checksum(hdulist: fits.HDUList) -> None:
    """Keep damage in sight, since HDUs are written with new checksums."""
    if not any(FAILED in hdu.header.get("HISTORY", ()) for hdu in hdulist):
        hdulist[0].header.add_history(FAILED)


def _export(
    source: Readable,
    target: FileLike,
    export: Export,
    overwrite: bool,
    progress: bool,
    options: dict[str, Any],
) -> None:
    refuse_unknown(options, export.options, f"the {export.name} export does not take")
    with open_source(source) as file:
        origin = _first_format(file, options)
        if export not in origin.exports:
            owners = [
                f.title for f in _dispatch.FORMATS.values() if export in f.exports
            ]
            raise FormatError(
                f"only {' and '.join(owners)} files can become {export.title}, and "
                f"this is {origin.title}; leave it out, or if it was made from such a "
                "file, convert it back first"
            )
        export.write(file, target, overwrite=overwrite, progress=progress, **options)


def _first_format(file: Source, options: dict[str, Any]) -> Format:
    """Return the format of a file, or for FITS the one that it was made from."""
    reader = _dispatch.for_reading(file, None, **options)
    return _dispatch.by_marker(reader.getheader(file)) if reader.is_fits else reader
