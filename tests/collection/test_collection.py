import gzip

import ccdproc
import numpy as np
import pytest
from astropy.io import fits

import sbigio
from sbigio import FormatWarning

from ..builders import sbig_file
from ..descriptions import DESCRIPTIONS
from ..helpers import EXAMPLES, PIXELS, converted

NAMES = [
    "bias.ST7",
    "dark.001",
    "dark.002",
    "flat.FIT",
    "m31.sbig.gz",
    "sst.SS1",
    "v.SER",
]
TYPES = {"BIAS*": "Bias Frame", "dark.*": "Dark Frame", "*": "Light Frame"}


@pytest.fixture
def folder(save, tmp_path):
    for name, seconds in [("bias.ST7", 0), ("dark.001", 6000), ("dark.002", 3000)]:
        save(
            sbig_file(PIXELS, Exposure=seconds, User_3=None, History="DF"),
            f"night/{name}",
        )
    save(gzip.compress(EXAMPLES["sbig"]), "night/m31.sbig.gz")
    save(EXAMPLES["avhrr"], "night/sst.SS1")
    save(EXAMPLES["ser"], "night/v.SER")
    save(b"Clear, some wind\n", "night/notes.txt")
    save(b"\0\5\x16\7", "night/._flat.FIT")
    save(EXAMPLES["sbig"], "night/older/x.sbig")
    cards = {
        "SBSTDVER": "SBFITSEXT Version 1.0",
        "IMAGETYP": "Flat Field",
        "EXPTIME": 2,
    }
    cards["DATE-OBS"] = "2004-03-08T21:30:05"
    fits.writeto(tmp_path / "night/flat.FIT", PIXELS, fits.Header(cards.items()))
    return tmp_path / "night"


@pytest.fixture
def night(folder):
    return sbigio.ImageFileCollection(folder, image_types=TYPES)


def test_the_summary(night):
    assert isinstance(night, ccdproc.ImageFileCollection)
    assert night.files == night.values("file") == NAMES
    assert night.values("exptime") == [0, 60, 30, 2, 30, None, None]
    assert night.values("imagetyp")[2:5] == ["Dark Frame", "Flat Field", "Light Frame"]
    assert night.values("history")[0] == "Dark Subtraction,Flat Field"
    assert not [name for name in night.keywords if name.startswith("sbio")]


@pytest.mark.parametrize("format", EXAMPLES)
def test_any_format_is_collected(save, tmp_path, format):
    described = DESCRIPTIONS[format]
    save(described.example, "image")
    night = sbigio.ImageFileCollection(tmp_path)
    (ccd,) = night.ccds(ccd_kwargs=described.options)
    np.testing.assert_array_equal(ccd.data, described.pixels)
    keyword = described.kept_keyword
    assert night.values(keyword.lower()) == [ccd.meta[keyword]]


def test_the_summary_reads_only_headers(save, tmp_path):
    save(EXAMPLES["sbig"][:2048], "cut.sbig")
    night = sbigio.ImageFileCollection(tmp_path, keywords=["EXPTIME"])
    assert night.summary.colnames == ["file", "EXPTIME"]
    with pytest.warns(FormatWarning, match=r"cut\.sbig: the file is cut"):
        assert list(night.ccds()) == []


@pytest.mark.parametrize(
    "name", [f"bad{each.suffix}" for each in DESCRIPTIONS.values()]
)
@pytest.mark.parametrize(
    "content", [b"", b"rubbish" * 999, EXAMPLES["sbig"][:900]], ids=range(3)
)
def test_a_bad_file_is_a_warning(folder, name, content):
    (folder / name).write_bytes(content)
    with pytest.warns(FormatWarning, match=name):
        assert sbigio.ImageFileCollection(folder).files == NAMES


def test_filter_sort_and_refresh(night, folder):
    assert night.files_filtered(imagetyp="dark frame").tolist() == NAMES[1:3]
    darks = night.filter(imagetyp="Dark Frame")
    assert (type(darks), darks.values("exptime")) == (type(night), [60, 30])
    assert [ccd.meta["IMAGETYP"] for ccd in darks.ccds(exptime=30)] == ["Dark Frame"]
    night.sort(["exptime", "file"])
    assert [name for name in night.files if name not in NAMES[5:]] == [
        *("bias.ST7", "flat.FIT", "dark.002", "m31.sbig.gz", "dark.001")
    ]
    (folder / "v.SER").rename(folder / "w.ser")
    night.refresh()
    assert night.files[-1] == "w.ser"


def test_other_ways_to_choose_files(folder):
    make = sbigio.ImageFileCollection
    assert make(folder, glob_include="dark*", glob_exclude="*2").files == ["dark.001"]
    assert make(str(folder), find_fits_by_reading=True).files == NAMES
    assert make(filenames=[folder / "v.SER"]).values("naxis") == [3]
    nested = make(folder, filenames=["older/x.sbig"])
    assert len(list(nested.ccds())) == 1


def test_generators(night):
    ccds = list(night.ccds(ccd_kwargs={"frame": 0, "calibrate": False}))
    assert {(str(ccd.unit), ccd.dtype.name) for ccd in ccds} == {("adu", "float32")}
    np.testing.assert_array_equal(ccdproc.combine(ccds).data, PIXELS)
    for arrays in (night.data(), (hdu.data for hdu in night.hdus())):
        assert [np.array_equal(np.squeeze(a), PIXELS) for a in arrays] == [
            n != "sst.SS1" for n in NAMES
        ]
    assert [
        (h["IMAGETYP"], n) for h, n in night.headers(return_fname=True, exptime=0)
    ] == [("Bias Frame", "bias.ST7")]


def test_an_abandoned_generator_leaves_no_filter(night):
    next(night.ccds(imagetyp="Dark Frame"))
    assert len(list(night.headers())) == len(NAMES)


@pytest.mark.parametrize("kind", ["ccds", "hdus", "headers", "data"])
def test_saving(night, folder, tmp_path, kind):
    before = {path: path.read_bytes() for path in folder.glob("*.*")}
    (out := tmp_path / "out").mkdir()
    for thing in getattr(night, kind)(save_location=out, save_with_name="_r"):
        if kind == "data":
            thing[..., 0, 0] = 7
        else:
            getattr(thing, "header", thing)["SEEN"] = True
    stems = ["bias", "dark.001", "dark.002", "m31", "sst", "v"]
    expected = sorted([f"{stem}_r.fits" for stem in stems] + ["flat_r.FIT"])
    assert sorted(path.name for path in out.iterdir()) == expected
    for path in out.iterdir():
        data, header = fits.getdata(path, header=True)
        assert data.flat[0] == 7 if kind == "data" else header["SEEN"]
        assert path.name == "sst_r.fits" or data.flat[-1] == PIXELS[-1, -1]
    assert {path: path.read_bytes() for path in before} == before
    with pytest.raises(FileExistsError):
        list(getattr(night, kind)(save_location=out, save_with_name="_r"))


def test_overwriting_touches_only_fits(night, folder):
    for header in night.headers(overwrite=True, regex_match=True, imagetyp="bias|flat"):
        header["SEEN"] = True
    assert [
        fits.getval(folder / name, "SEEN") for name in ("bias.fits", "flat.FIT")
    ] == [True] * 2
    assert sbigio.identify(folder / "bias.ST7") == "sbig"


def test_hst_files_and_extensions(save, tmp_path):
    save(EXAMPLES["wfc3"], "raw.fits")
    save(EXAMPLES["sbig"], "x.sbig")
    for ext in (0, ("SCI", 1)):
        night = sbigio.ImageFileCollection(tmp_path, ext=ext)
        np.testing.assert_array_equal([ccd.data for ccd in night.ccds()], [PIXELS] * 2)
    errors = sbigio.ImageFileCollection(tmp_path, ext="ERR").data()
    assert [array.shape for array in errors] == [PIXELS.shape] * 2


def test_real_files_without_bunit(corpus):
    night = sbigio.ImageFileCollection(corpus / "sbfitsext")
    assert [str(ccd.unit) for ccd in night.ccds()] == ["adu"] * 6


def test_other_fits_needs_a_unit(tmp_path):
    fits.writeto(tmp_path / "bare.fits", PIXELS)
    night = sbigio.ImageFileCollection(tmp_path)
    with pytest.warns(FormatWarning, match="no BUNIT.*pass unit= in ccd_kwargs"):
        assert list(night.ccds()) == []
    assert next(night.ccds(ccd_kwargs={"unit": "Jy"})).unit == "Jy"


def test_fits_files_are_overwritten_in_their_own_places(save, tmp_path):
    content = converted(EXAMPLES["sbig"], "fits")
    paths = [save(content, name) for name in ("n1/a.fits", "n2/a.fits", "n2/A.FIT")]
    for header in sbigio.ImageFileCollection(filenames=paths).headers(overwrite=True):
        header["SEEN"] = True
    assert [fits.getval(path, "SEEN") for path in tmp_path.glob("*/*")] == [True] * 3


def test_the_chosen_extension_gives_the_unit(save, tmp_path):
    images = [
        fits.ImageHDU(PIXELS, fits.Header([("BUNIT", unit)])) for unit in ("adu", "Jy")
    ]
    fits.HDUList([fits.PrimaryHDU(), *images]).writeto(tmp_path / "two.fits")
    (ccd,) = sbigio.ImageFileCollection(tmp_path, ext=2).ccds()
    assert (ccd.unit, ccd.meta["BUNIT"]) == ("Jy", "Jy")
    chips = sbigio.ImageFileCollection(
        filenames=[sbigio.data.WFC3_UVIS_FLT], ext=("ERR", 2)
    )
    np.testing.assert_array_equal(next(chips.ccds()).data, next(chips.data()))
    lone = sbigio.ImageFileCollection(
        filenames=[sbigio.data.SBIG_IMAGE], ext=("SCI", 2)
    )
    with pytest.warns(FormatWarning, match="no extension"):
        assert list(lone.data()) == []


def test_odd_cards_do_not_cost_a_file(save, tmp_path):
    content = converted(sbig_file(PIXELS, Note="Seeing: 2.5"), "fits")
    path = save(content.replace(b"  2.3 /", b"  2,3 /"), "odd.fits")
    assert sbigio.ImageFileCollection(tmp_path).values("note") == ["Seeing: 2.5"]
    assert sbigio.check(path)[0] == ("EGAIN", "error", "cannot be read, in PRIMARY")
