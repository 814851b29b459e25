"""The names under which our classes and functions are pickled, which never move.

A pickle names the module of each class and function in it. So what is public is
given the module that users import it from, and what is private is given this one.
Code can then move freely. The modules that older pickles name are kept too.

``avhrr/_xarray.py`` needs xarray, so it is not listed here, and must stay where it is.
"""

import inspect
import sys
from types import ModuleType, SimpleNamespace
from typing import Any, NamedTuple

from astropy.io import fits

from sbigio import _api, avhrr, sbfitsext, ser
from sbigio._base.config import Conf
from sbigio._base.errors import Damage, Finding
from sbigio._fits.imset import ImsetList
from sbigio._hdu.hdulist import HDUList, hdulist_from_bytes
from sbigio._hdu.nulls import Null, NullImageHDU, NullPrimaryHDU
from sbigio._image.ccddata import CCDData
from sbigio._image.counts import UnknownUnitError
from sbigio._image.inputs import Found
from sbigio._image.reading import FileSequence
from sbigio._image.state import State
from sbigio._tools.batch.run import Outcome, convert_all
from sbigio._tools.calibration.frames import Frame, Overrides
from sbigio._tools.calibration.plan import Plan
from sbigio._tools.calibration.rules import Choice, Group, Master
from sbigio._tools.collecting import FrameReader
from sbigio._tools.dask_stack import read_layer, to_dask
from sbigio._tools.previews import preview
from sbigio.ser._capture import NoSuchFrame
from sbigio.ser._video import Chunks, reopen_video

#: What is private, and yet is a part of something that users pickle.
_PRIVATE: list[Any] = [
    *(CCDData, State, HDUList, ImsetList, Null, NullImageHDU, NullPrimaryHDU),
    *(Conf, Damage, NoSuchFrame, UnknownUnitError, Chunks, FrameReader),
    *(Found, Frame, Overrides, Plan, Choice, Group, Master),
    *(hdulist_from_bytes, read_layer, reopen_video),
]


class _Grid(NamedTuple):
    shape: tuple[int, ...]
    cards: dict[str, str] | None


class _Moved(NamedTuple):
    pixels: bool
    frames: bool


class _Extras(SimpleNamespace):
    """What version 0.2 had in place of a `State`."""

    def as_state(self) -> State:
        shape, cards = self.grid or (None, None)
        return State(
            shape=shape,
            cards=cards,
            wcs_numbers=self.anchor,
            has_readers_pixels=self.same_pixels,
            has_new_values=self.has_new_values,
            pixels_moved=self.reordered.pixels,
            frames_moved=self.reordered.frames,
            has_old_flags=self.has_old_flags,
            per_pixel=self.per_pixel,
            per_frame=self.per_frame,
            bad_bits=self.bad_bits,
        )


def _named(*things: Any) -> dict[str, Any]:
    return {thing.__name__: thing for thing in things}


_LISTS = _named(HDUList, fits.ImageHDU) | {"_from_bytes": hdulist_from_bytes}
_NULLS = _named(Null, NullImageHDU, NullPrimaryHDU)
#: The modules that are gone, with what a pickle may ask of each.
_GONE: dict[str, dict[str, Any]] = {
    # Of version 0.1.
    "_batch": _named(Outcome, convert_all),
    "_core": _named(_api.check, _api.convert, _api.getheader, _api.identify)
    | _named(_api.open, _api.write),
    "_dask": {"_read": read_layer, "to_dask": to_dask},
    "_errors": _named(Finding),
    "_hdulist": _LISTS,
    "_imset": _named(ImsetList),
    "_limits": _named(Conf),
    "_null_hdu": _NULLS,
    "_preview": _named(preview),
    "sbfitsext._dialects": _named(sbfitsext.normalize),
    "ser._convert": _named(ser.cut, ser.repair, ser.split),
    "ser._writer": _named(ser.Writer, ser.create),
    # Of version 0.2.
    "_fitstools": {},
    "_fitstools.grid": {"Grid": _Grid},
    "_fitstools.hdulist": _LISTS,
    "_fitstools.null_hdu": _NULLS,
    "_formatkit": {},
    "_formatkit.ccddata": _named(CCDData),
    "_formatkit.counts": _named(UnknownUnitError),
    "_formatkit.extras": {"Extras": _Extras},
    "_formatkit.imset_layout": _named(ImsetList),
    "_formatkit.sequence": _named(FileSequence),
    "_formatkit.slicing": {"Moved": _Moved},
    "_tools.collection": {},
    "_tools.collection.reading": _named(FrameReader),
    "_tools.preview": {},
    "_tools.preview.draw": _named(preview),
    "avhrr._grid": _named(avhrr.Grid, avhrr.grid),
    "ser._dask": _named(Chunks),
}
#: The names that are gone from modules that are still there.
_RENAMED: dict[str, dict[str, Any]] = {
    "_tools.dask_stack": {"_read": read_layer},
    "sbfitsext._coordinates": _named(sbfitsext.get_time),
    "ser._video": {"_Chunks": Chunks, "_reopen": reopen_video},
}


def settle(*packages: ModuleType) -> None:
    """Give lasting names to the public things in packages, and to the private ones."""
    for package in packages:
        for name in package.__all__:
            # Statically, so that the collection does not import ccdproc.
            thing = inspect.getattr_static(package, name, None)
            is_code = inspect.isclass(thing) or inspect.isfunction(thing)
            if is_code and "._" in thing.__module__:
                thing.__module__ = package.__name__
    for thing in _PRIVATE:
        thing.__module__ = __name__
    for old_name, contents in (_GONE | _RENAMED).items():
        full_name = f"sbigio.{old_name}"
        module = sys.modules.setdefault(full_name, ModuleType(full_name))
        for name, thing in contents.items():
            setattr(module, name, thing)
