"""The FITS header of chosen frames, with their stamps embedded in it."""

import json
from typing import TypeAlias
from weakref import WeakKeyDictionary

import numpy as np
from astropy.io import fits

from sbigio._base.astropy_private import clone_header, replace_card
from sbigio._header.cards import Card, Keywords, card_image
from sbigio._header.embedded import native_cards
from sbigio._image.follow import grid_cards
from sbigio.ser import _exposure, _stamp_cards, _times
from sbigio.ser._capture import Capture
from sbigio.ser._to_keywords import fits_header

#: A frame's header to copy, and the comments of the cards that differ in other frames.
_Template: TypeAlias = tuple[fits.Header, dict[str, str]]
#: For each open video, the templates for frames with a date and without one.
_templates: WeakKeyDictionary[Capture, dict[bool, _Template]] = WeakKeyDictionary()


def is_cube(frame: int | slice | None) -> bool:
    """Say whether a choice of frames gives a cube, and not a single frame."""
    return frame is None or isinstance(frame, slice)


def image_header(
    capture: Capture, frames: range, *, cube: bool, embed_stamps: bool = True
) -> fits.Header:
    """Return the header of one frame or a cube, by default with its stamps."""
    embed_stamps = embed_stamps and len(frames) <= _stamp_cards.MAX_IN_META
    needs_all = embed_stamps or _exposure.is_marked(capture.keywords)
    stamps = capture.stamps(frames if needs_all else frames[:1])
    dates = _dates(capture, frames, stamps, cube=cube)
    keywords = capture.keywords | dates | {"SERFRAME": frames.start}
    is_whole_video = cube and frames == range(capture.count)
    is_logged = is_whole_video and capture.times_are_logged
    # The writer needs these to give the same file back: "side" has the sidecar's
    # settings, "told" says that the pixels did not show their byte order, and "logs"
    # is a checksum of times that only the sidecar had.
    native = native_cards(
        "ser",
        head=capture.raw,
        tail=capture.tail if is_whole_video else b"",
        side=json.dumps(capture.sidecar).encode() if capture.sidecar else b"",
        told=b"yes" if capture.order_is_assumed else b"",
        logs=_stamp_cards.digest(capture.stamps(frames)) if is_logged else b"",
    )
    if dates["DATE-OBS"]:
        native.append(_stamp_cards.date_card(dates["DATE-OBS"]))
    if embed_stamps and frames and (capture.stamp_count > 0 or stamps.any()):
        native.append(_stamp_cards.time_card(stamps))
    shape = capture.header.frame_shape
    native += grid_cards((len(frames), *shape) if cube else shape, keywords)
    return fits_header(capture.header, len(frames) if cube else None, keywords, native)


def frame_header(capture: Capture, frame: int) -> fits.Header:
    """Return what `image_header` does for one frame, but several times as quickly."""
    frames = range(frame, frame + 1)
    stamps = capture.stamps(frames)
    utc = _times.valid_ticks(int(stamps[0]))
    dates: Keywords = {}
    if utc and _exposure.is_marked(capture.keywords):
        dates = _dates(capture, frames, stamps, cube=False)
    elif utc:
        dates = {"DATE-OBS": _times.isoformat(utc - capture.shift)}
    elif frame == 0 or capture.stamp_count or stamps[0]:
        return image_header(capture, frames, cube=False)  # it has other cards
    values = dates | {"SERFRAME": frame}
    templates = _templates.setdefault(capture, {})
    if (is_dated := bool(dates)) not in templates:
        header = image_header(capture, frames, cube=False)
        templates[is_dated] = header, {key: header.comments[key] for key in values}
    template, comments = templates[is_dated]
    cards = [Card(key, value, comments[key]) for key, value in values.items()]
    if dates:
        cards += (
            _stamp_cards.date_card(dates["DATE-OBS"]),
            _stamp_cards.time_card(stamps),
        )
    header = clone_header(template)
    for card in cards:
        replace_card(header, fits.Card.fromstring(card_image(*card)), card.keyword)
    return header


def _dates(
    capture: Capture, frames: range, stamps: np.ndarray, *, cube: bool
) -> Keywords:
    utc = _times.to_utc(stamps, capture.shift)
    dates = _exposure.date_cards(utc, capture.keywords)
    # The capture's start dates only frame 0, and not alone among stamped frames.
    is_first = frames.start == 0
    if not dates["DATE-OBS"] and is_first and (cube or not capture.has_times()):
        dates["DATE-OBS"] = _times.isoformat(capture.start)
    return dates
