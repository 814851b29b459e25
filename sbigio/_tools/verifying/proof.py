"""Prove that a conversion has lost nothing, or say what it has lost.

Lost pixels, extensions or bytes are an error. Lost header cards and settings
files are a warning, since many a format has no room for them.
"""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from sbigio import _api
from sbigio._base.errors import FormatError, collect_warnings, warn
from sbigio._base.source import Readable, Source, open_source
from sbigio._dispatch import for_reading
from sbigio._header.embedded import PREFIX
from sbigio._image.contract import Export, Format, HDULayout
from sbigio._tools.verifying.differences import (
    difference_when_converted,
    first_difference,
    same_bytes,
)
from sbigio._tools.verifying.losses import Losses, find_losses
from sbigio._tools.verifying.unpacked import lost_in_unpacking

#: What starts each warning that an original is still needed.
IN_PART = "verified only in part"
_KEYWORDS_SHOWN = 8


def verify_file(
    source: Readable, made: Path, writer: Format | Export, layout: HDULayout | None
) -> None:
    """Raise a FormatError unless ``made`` has all the data of ``source``."""
    with open_source(source) as original:
        with collect_warnings():  # the conversion has given them
            if isinstance(writer, Export):
                writer.verify(original, made)
                lacking = f"{writer.title} has the values, but cannot be converted back"
            else:
                with _open_output(made) as output:
                    lacking = _compare(original, output, writer, layout)
        if lacking:
            warn(f"{IN_PART}: {lacking}; keep the original")
        _warn_of_sidecar(original)


def verify_copy(source: Source, made: Path) -> None:
    """Raise a FormatError unless ``made`` has the very bytes of ``source``."""
    with _open_output(made) as output:
        if not same_bytes(source, output):
            raise not_exact("the copy has other bytes")


def verify_before_split(source: Readable) -> None:
    """Raise a FormatError unless a video is no more than its header and frames."""
    with open_source(source) as original:
        # This fails on damaged compression, where a video's reader only warns.
        _ = original.size
        try:
            with collect_warnings():
                _require_header_and_data_only(original)
                has_tail = f"{PREFIX}TAIL" in _api.getheader(original)
        except MemoryError:
            unknown = "it is too large to tell whether more than frames is in it"
            warn(f"{IN_PART}: {unknown}; keep the original")
        else:
            if has_tail:
                raise not_exact("the bytes after its frames are not kept")
        _warn_of_sidecar(original)


def not_exact(reason: str) -> FormatError:
    """Return the error for an output that lacks some of its source's data."""
    return FormatError(f"the round trip is not exact: {reason}; keep the original")


@contextmanager
def _open_output(path: Path) -> Iterator[Source]:
    """Open an output, so that its damage is not taken for the source's."""
    with closing(Source(path)) as output:
        output.name = "the output"
        try:
            yield output
        except FormatError as error:
            if error.filename == output.name:
                cause = str(error).split(";")[0]  # the advice is not for an output
                raise not_exact(cause) from error
            raise


def _compare(
    original: Source, made: Source, writer: Format, layout: HDULayout | None
) -> str:
    """Raise an error if data are lost; return what else is, if anything."""
    reader = for_reading(original, None)
    if same_bytes(original, made):
        return ""
    if lost := lost_in_unpacking(original):
        raise not_exact(lost)
    if writer.is_fits and not reader.is_fits:
        _require_same(original, made, reader)
        return ""
    if writer.open_fits and not layout:  # every card and byte should be there
        if difference := first_difference(original, made):
            raise not_exact(difference)
        return ""
    if not reader.is_fits:
        _require_header_and_data_only(original)
    losses = find_losses(original, made)
    if losses.data:
        raise not_exact(", and ".join(losses.data))
    return _lesser_losses(losses)


def _lesser_losses(losses: Losses) -> str:
    """Say what is lost though the image is whole, if anything is."""
    lost = losses.keywords[:_KEYWORDS_SHOWN]
    if more := len(losses.keywords) - len(lost):
        lost.append(f"{more} more keywords")
    if losses.comments:
        lost.append("the cards' comments")
    clauses = [f"the values of {name} are changed to fit" for name in losses.recast]
    if lost:
        clauses.append(f"the header loses or changes {', '.join(lost)}")
    if not clauses:
        return ""
    return f"the pixels are the same, but {', and '.join(clauses)}"


def _require_header_and_data_only(original: Source) -> None:
    """Make sure that the reader passes over nothing, such as the rest of a frame."""
    _require_same(original, original, for_reading(original, None))


def _require_same(original: Source, made: Source, format: Format) -> None:
    if difference := difference_when_converted(made, original, format.name):
        raise not_exact(difference)


def _warn_of_sidecar(original: Source) -> None:
    if for_reading(original, None).is_fits:
        return
    with collect_warnings():
        has_sidecar = f"{PREFIX}SIDE" in _api.getheader(original)
    if has_sidecar:
        warn(f"{IN_PART}: its settings file is not all in the output; keep that file")
