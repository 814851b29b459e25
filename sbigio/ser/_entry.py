"""SER, as a row of the table of formats."""

from sbigio._image.contract import COMMON_OPTIONS, Format, Options
from sbigio._image.follow import add_rule
from sbigio.ser import (
    _check,
    _correct,
    _header,
    _look,
    _read,
    _slicing,
    _stream,
    _video,
    _write,
)

add_rule("SERCOLOR", _slicing.RULE)

_OPENING = ("frame", "byteorder", "sidecar", "stamp")

FORMAT = Format(
    name="ser",
    title="SER video",
    suffixes=(".ser",),
    identify=_header.identify,
    getheader=_read.getheader,
    read_hdulist=_read.read_hdulist,
    read_ccddata=_read.read_ccddata,
    read_table=_read.read_table,
    write=_write.write,
    check=_check.check,
    stream_to_fits=_stream.stream_to_fits,
    options=Options(
        read=(*COMMON_OPTIONS, *_OPENING),
        open=(*COMMON_OPTIONS, *_OPENING),
        header=(*_OPENING, "header"),
        write=("times", "color", "depth", "spec_flag", "lossy", "progress"),
        stream=(*_OPENING, "unit", "header"),
    ),
    open_frames=_video.open,
    correct=_correct.correct,
    # A settings file may give the target for the equinox of its own date.
    derived=("OBJCTDEC", "OBJCTRA", "SERCOLOR"),
    settings_file=_correct.SETTINGS_FILE,
    marker="SERDEPTH",
    look=_look.VideoLook,
    summarize=_check.summarize,
)
