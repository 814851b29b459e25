"""Report on a SER video: its length and timing, and what is wrong with it."""

from sbigio import sbfitsext
from sbigio._base.errors import Finding, collect_warnings, warn_damage
from sbigio._base.pixels import DType
from sbigio._base.source import PathLike, Source
from sbigio._header.cards import Meta
from sbigio._header.exposure import ExposurePoint
from sbigio._image.contract import Fact
from sbigio._image.reading import UnitLike, apply_overrides
from sbigio.ser import _exposure, _gps, _timing
from sbigio.ser._byteorder import ByteOrder
from sbigio.ser._capture import open_capture
from sbigio.ser._header import SIZE
from sbigio.ser._read import image_header, read_frames


def check(
    source: Source,
    *,
    frame: int | slice | None = None,
    byteorder: ByteOrder | None = None,
    sidecar: bool | PathLike = True,
    stamp: ExposurePoint | None = None,
    unit: UnitLike = None,
    dtype: DType = None,
    header: Meta | None = None,
) -> list[Finding]:
    """Compare the header with SBFITSEXT, and look at the stamps."""
    with open_capture(source, byteorder, sidecar, stamp, header) as capture:
        is_bare_header = capture.source.size == SIZE and not capture.header.frame_count
        if is_bare_header and frame is None:
            return [Finding("FRAMES", "error", "are missing: the video is empty")]
        frames = capture.select(frame)
        if 0 < capture.stamp_count < capture.count:
            warn_damage(
                f"the file is cut inside its trailer, after {capture.stamp_count} of "
                f"{capture.count} stamps; the other frames have no time"
            )
        if dtype is not None:  # refused, if it cannot hold the pixels
            for index in frames:
                read_frames(capture, index, unit, dtype, header)
        meta = apply_overrides(
            image_header(capture, frames, cube=True, embed_stamps=False), header, unit
        )
        findings = sbfitsext.check(meta)
        utc = capture.utc(frames)
    timing = _timing.timing(utc)
    faults = {
        "have no time": timing.missing,
        "follow a gap": timing.gaps,
        "are no later than the one before": timing.out_of_order,
    }
    advice = []
    for fault, found in faults.items():
        if len(found):
            message = f"{len(found)} {fault}, the first being {frames[found[0]]}"
            advice.append(Finding("FRAMES", "advice", message))
    if _exposure.is_too_long(capture.exposure, utc):
        message = "is longer than the interval between frames"
        advice.append(Finding("EXPTIME", "advice", message))
    return findings + advice


def summarize(source: Source) -> list[Fact]:
    """Say how long a video is, how regularly it was recorded, and if it has GPS."""
    # getheader has given the warnings.
    with collect_warnings(), open_capture(source, sidecar=True) as capture:
        timing = _timing.timing(capture.utc(range(capture.count)))
        has_gps = _gps.record_span(capture) > 0
    rate = None if timing.frame_rate is None else round(timing.frame_rate.value, 3)
    has_intervals = capture.count - len(timing.missing) > 1
    return [
        Fact("frames", capture.count),
        Fact("frame_rate", rate, "Hz"),
        Fact("gaps", len(timing.gaps), is_telling=has_intervals),
        Fact("out_of_order", len(timing.out_of_order), is_telling=has_intervals),
        Fact("untimed", len(timing.missing), is_telling=len(timing.missing) > 0),
        Fact("times_from", capture.keywords["SERTIMES"]),
        Fact("gps", "QHY174-GPS records in the frames" if has_gps else None),
    ]
