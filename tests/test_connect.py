"""astropy's own calls, with sbigio imported."""

import io
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits, registry
from astropy.io.registry.compat import default_registry
from astropy.nddata import CCDData
from astropy.table import Table
from hypothesis import given
from hypothesis import strategies as st

import sbigio

from .descriptions import DESCRIPTIONS
from .helpers import EXAMPLES, NATIVE, PIXELS, read, through_fits


class Frame(CCDData):
    pass


def test_every_format_is_described_for_the_shared_tests():
    entries = Path(sbigio.__file__).parent.glob("*/_entry.py")
    assert (
        {entry.parent.name for entry in entries} == set(EXAMPLES) == set(DESCRIPTIONS)
    )


@pytest.mark.parametrize("layout", [None, "imset"])
@pytest.mark.parametrize("format", NATIVE)
def test_exact_through_fits(format, layout):
    assert through_fits(EXAMPLES[format], format, layout=layout) == EXAMPLES[format]


@pytest.mark.parametrize("format", NATIVE)
def test_detection_and_writing_by_suffix(save, tmp_path, format):
    path = save(EXAMPLES[format], "unnamed")
    copy = tmp_path / f"copy{DESCRIPTIONS[format].suffix}"
    frame = Frame.read(str(path))
    assert type(frame) is Frame
    frame.write(copy)
    assert copy.read_bytes() == EXAMPLES[format]
    with pytest.raises(OSError, match=r"already exists.*overwrite=True"):
        frame.write(copy)
    with registry.read(fits.HDUList, path) as hdulist:
        registry.write(hdulist, copy, overwrite=True)
    assert copy.read_bytes() == EXAMPLES[format]


def test_wfc3_is_never_detected(save):
    path = save(EXAMPLES["wfc3"], "raw.fits")
    for kind in (CCDData, Table, fits.HDUList):
        with path.open("rb") as file:
            assert registry.identify_format("read", kind, str(path), file, [], {}) == [
                "fits"
            ]
    with registry.read(fits.HDUList, path) as hdulist:
        assert hdulist["ERR"].shape == PIXELS.shape


@pytest.mark.parametrize("format", EXAMPLES)
def test_help(format):
    for method, keyword in [(CCDData.read, "dtype"), (CCDData.write, "overwrite")]:
        method.help(format, out=(text := io.StringIO()))
        assert f"{keyword} : " in text.getvalue()


@pytest.mark.parametrize("format", EXAMPLES)
def test_keywords_of_every_reader(format):
    described = DESCRIPTIONS[format]
    options = described.options
    known = {"OBJECT": "Mé", "EXPTIME": 2 * u.min, "a long name": 1, "HISTORY": "Seen"}
    ccd = read(EXAMPLES[format], format, unit="ct", header=known, **options)
    np.testing.assert_array_equal(ccd.data, described.pixels.astype("f4"), strict=True)
    assert [ccd.meta[key] for key in ("OBJECT", "EXPTIME", "A LONG NAME", "BUNIT")] == [
        "Me",
        120,
        1,
        "ct",
    ]
    assert (ccd.unit, ccd.meta["HISTORY"][-1]) == (u.ct, "Seen")
    for dtype in ("i4", ">u2", float):
        assert read(EXAMPLES[format], format, dtype=dtype, **options).dtype == dtype
    assert read(EXAMPLES[format], format, dtype="stored").dtype.kind in "iu"
    with pytest.raises(sbigio.FormatError, match="'int8' cannot hold"):
        read(EXAMPLES[format], format, dtype="i1", **options)
    with sbigio.open(
        io.BytesIO(EXAMPLES[format]), dtype="i4", unit="ct", **options
    ) as hdus:
        hdu = hdus[described.hdu]
        assert (hdu.data.dtype, hdu.header["BUNIT"]) == ("i4", "ct")


class Counting(io.BytesIO):
    taken = 0

    def readinto(self, buffer):
        self.taken += len(buffer)
        return super().readinto(buffer)


@given(st.sampled_from([b"", b"\x1f\x8b\x08", b"BZh", *EXAMPLES.values()]), st.binary())
def test_identifiers_read_little_and_restore_the_position(start, junk):
    stream = Counting(start[:200] + junk + bytes(100_000))
    stream.seek(7)
    found = registry.identify_format("read", CCDData, None, stream, [stream], {})
    assert len(found) <= 1
    assert (stream.tell(), stream.taken < 8000) == (7, True)


@pytest.mark.parametrize("thing", [None, ["a,b"], io.StringIO("text"), object()])
@pytest.mark.parametrize("origin", ["read", "write"])
def test_identifiers_never_raise(origin, thing):
    for format in NATIVE:
        identifier = default_registry._identifiers[format, CCDData]
        assert identifier(origin, None, thing, thing, path=1) is False


UNDISTURBED = """
import sys, warnings
import numpy as np
from astropy import units as u
from astropy.io import fits
from astropy.nddata import CCDData
from astropy.table import Table
from astropy.timeseries import TimeSeries

class Frame(CCDData):
    pass

def results():
    ccd = Frame(np.arange(6, dtype="u2").reshape(2, 3), unit="adu", meta={"A": 1})
    series = TimeSeries(time_start="2020-01-01", time_delta=1 * u.s, data={"x": [1, 2]})
    things = [(ccd, "c.fits"), (ccd, "c.fits.gz"), (series, "t.ecsv")]
    things.append((Table({"x": [1, 2]}), "t.fits"))
    found = []
    for thing, name in things:
        thing.write(name, overwrite=True)
        found.append(name.endswith(".gz") or open(name, "rb").read())
    for name in ["c.fits", "c.fits.gz", "t.ecsv", "t.fits", sys.argv[1]]:
        for kind in (CCDData, Frame, Table, TimeSeries):
            try:
                result = kind.read(name)
                found.append((type(result), repr(result), repr(result.meta)))
            except Exception as error:
                found.append((type(error), str(error).splitlines()[0]))
    with fits.open(sys.argv[1]) as hdulist:
        return found + [(type(hdu), hdu.data is None) for hdu in hdulist]

warnings.simplefilter("ignore")
before = results()
loaded = set(sys.modules)
import sbigio
assert results() == before
assert not {"ccdproc", "matplotlib", "distributed"} & set(sys.modules) - loaded
for name in sbigio.data.__all__:
    with sbigio.open(getattr(sbigio.data, name)) as hdulist:
        sbigio.write(hdulist, "ours.fits.fz", overwrite=True)
assert results() == before
"""


def test_importing_disturbs_nothing(save, tmp_path):
    raw = save(EXAMPLES["wfc3"], "raw.fits")
    subprocess.run([sys.executable, "-c", UNDISTURBED, raw], cwd=tmp_path, check=True)
