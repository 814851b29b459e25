"""Folders as observers have them: many programs, subfolders, copies and compression."""

import gzip
import pickle
import zipfile

import numpy as np
import pytest
from astropy.io import fits
from astropy.nddata import CCDData

import sbigio
from sbigio import FormatWarning, ImageFileCollection

from ..builders import noise, sbig_file
from ..helpers import converted

PIXELS = noise((6, 8))
FLOATS = np.random.default_rng(0).normal(0, 1, (40, 40)).astype("f4")


@pytest.fixture
def camera(tmp_path):
    """Write FITS as a capture program does: integers, and no BUNIT."""

    def camera(name, pixels=PIXELS, **cards):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        fits.writeto(path, pixels, fits.Header({"EXPOSURE": 5} | cards))
        return path

    return camera


def names_in(folder):
    found = (path for path in folder.rglob("*") if path.is_file())
    return sorted(path.relative_to(folder).as_posix() for path in found)


def test_normalize_makes_dialects_one_thing(camera, save, tmp_path):
    camera("a.fits", IMAGETYP="DARK"), camera("b.fits", IMAGETYP="Dark Frame")
    camera("c.fits", IMAGETYP="LIGHT"), save(sbig_file(PIXELS), "dark.st7")
    night = ImageFileCollection(tmp_path, normalize=True, image_types={"dark*": "dark"})
    darks = ["a.fits", "b.fits", "dark.st7"]
    assert night.values("exptime") == [5, 5, 5, 30]
    for spelling in ("Dark Frame", "DARK", "dark"):
        assert list(night.files_filtered(imagetyp=spelling)) == darks
    chosen = night.filter(imagetyp="DARK")
    for things in (chosen.ccds(), chosen.hdus(), chosen.headers()):
        headers = [getattr(thing, "header", thing) for thing in things]
        assert [header["IMAGETYP"] for header in headers] == ["Dark Frame"] * 3
        assert headers[0]["EXPTIME"] == 5
    assert (
        list(ImageFileCollection(tmp_path).files_filtered(imagetyp="DARK")) == darks[:1]
    )


def test_every_real_header_gives_a_frame(corpus, tmp_path, recwarn):
    texts = [path for path in (corpus / "cameras").iterdir() if path.suffix != ".json"]
    for text in texts:
        cards = [line.ljust(80)[:80] for line in text.read_text("latin-1").splitlines()]
        structure = ("SIMPLE", "XTENSION", "BITPIX", "NAXIS", "BZERO", "BSCALE", "END ")
        own = "".join(card for card in cards if not card.startswith(structure))
        hdu = fits.PrimaryHDU(PIXELS)
        head = hdu.header.tostring(endcard=False, padding=False) + own + "END".ljust(80)
        body = (PIXELS - 32768).astype(">i2").tobytes().ljust(2880, b"\0")
        head += " " * (-len(head) % 2880)
        (tmp_path / f"{text.stem}.fits").write_bytes(head.encode("latin-1") + body)
    for normalize in (False, True):
        ccds = list(ImageFileCollection(tmp_path, normalize=normalize).ccds())
        assert len(ccds) == len(texts) > 10
        assert all(np.array_equal(ccd.data, PIXELS) for ccd in ccds)


@pytest.mark.parametrize("normalize", [False, True])
def test_pedestal_and_saturation_are_alike_in_sbig_and_fits(save, tmp_path, normalize):
    content = sbig_file(PIXELS, Pedestal=20, Sat_level=1010)
    save(content, "a.st7"), save(converted(content, "fits"), "b.fits")
    night = ImageFileCollection(tmp_path, normalize=normalize)
    a, b = night.ccds(ccd_kwargs={"apply_pedestal": True, "mask_saturated": True})
    for ccd in (a, b):
        np.testing.assert_array_equal(ccd.data, PIXELS - 80)
        np.testing.assert_array_equal(ccd.mask, PIXELS >= 1010)


def test_subfolders(camera, save, tmp_path):
    camera("in/n1/a.fits"), camera("in/n2/a.fits"), camera("in/top.fits")
    save(sbig_file(PIXELS), "in/n2/darks/1.st7")
    types = {"darks/*": "Dark Frame", "*": "Light Frame"}
    night = ImageFileCollection(tmp_path / "in", recursive=True, image_types=types)
    assert night.files == ["n1/a.fits", "n2/a.fits", "n2/darks/1.st7", "top.fits"]
    assert [name for _, name in night.ccds(return_fname=True)] == night.files
    assert night.filter(imagetyp="Dark Frame").files == ["n2/darks/1.st7"]
    for pattern, count in [("a.*", 2), ("n2/*", 2), ("*", 4)]:
        found = ImageFileCollection(
            tmp_path / "in", recursive=True, glob_include=pattern
        )
        assert len(found.files) == count
    list(night.hdus(save_location=tmp_path / "out"))
    assert names_in(tmp_path / "out") == [
        *("n1/a.fits", "n2/a.fits", "n2/darks/1.fits", "top.fits")
    ]
    assert pickle.loads(pickle.dumps(night)).filter(exposure=5).files[0] == "n1/a.fits"


def test_saving_refreshes_the_summary_and_keeps_its_order(camera, tmp_path):
    for number in range(3):
        camera(f"{number}.fits", RANK=-number, OLD=1, OBJECT="x")
    night = ImageFileCollection(tmp_path)
    night.sort("rank")
    night.summary["mine"] = [7, 8, 9]
    for header in night.headers(overwrite=True):
        header["OBJECT"], header["NEW"] = f"Messier {-header['RANK']}", True
        del header["OLD"]
    assert night.values("object") == ["Messier 2", "Messier 1", "Messier 0"]
    assert (night.values("new"), night.values("mine")) == ([True] * 3, [7, 8, 9])
    assert "old" not in night.keywords
    few = ImageFileCollection(tmp_path, keywords=["OBJECT"])
    for header in few.headers(overwrite=True, rank=0):
        header["OBJECT"], header["MORE"] = "M", 1
    assert (few.keywords, few.values("OBJECT")[0]) == (["file", "OBJECT"], "M")
    assert list(few.files_filtered(more=1)) == ["0.fits"]


def pack(path, kind):
    """Compress a FITS file as other programs do, and return its new name."""
    packed = path.with_name(f"{path.name}.{kind}")
    if kind == "gz":
        packed.write_bytes(gzip.compress(path.read_bytes()))
    elif kind == "zip":
        with zipfile.ZipFile(packed, "w") as archive:
            archive.write(path, path.name)
    else:
        data, header = fits.getdata(path, header=True, memmap=False)
        image = fits.CompImageHDU(
            data, header, compression_type="GZIP_2", quantize_level=0
        )
        fits.HDUList([fits.PrimaryHDU(), image]).writeto(packed)
    path.unlink()
    return packed


@pytest.mark.parametrize("kind", ["gz", "zip", "fz"])
@pytest.mark.parametrize("pixels", [PIXELS, FLOATS], ids=["uint16", "float32"])
@pytest.mark.parametrize("generator", ["headers", "hdus"])
def test_compressed_files_filter_load_and_save(
    camera, tmp_path, kind, pixels, generator
):
    path = pack(camera("a.fit", pixels, BUNIT="adu"), kind)
    start = path.read_bytes()[:2]
    night = ImageFileCollection(tmp_path)
    for thing in getattr(night, generator)(exposure=5, overwrite=True):
        getattr(thing, "header", thing)["OBJECT"] = "M1"
    assert (names_in(tmp_path), path.read_bytes()[:2]) == ([path.name], start)
    with fits.open(path) as hdulist:
        assert isinstance(hdulist[-1], fits.CompImageHDU) == (kind == "fz")
        assert hdulist[-1].header["OBJECT"] == "M1"
        np.testing.assert_array_equal(hdulist[-1].data, pixels)
    for normalize in (False, True):
        night = ImageFileCollection(tmp_path, normalize=normalize)
        for found in (*night.data(object="M1"), *night.ccds(object="M1")):
            np.testing.assert_array_equal(np.asarray(found), pixels)
        assert night.values("naxis1") == [pixels.shape[1]]


def test_fits_files_keep_their_names(camera, tmp_path):
    for name in ("a.FIT", "a.fits", "b.c.fts", "frame.001", "bare"):
        camera(f"in/{name}")
    pack(camera("in/a.fts"), "gz"), camera("in/a.fts")
    (out := tmp_path / "out").mkdir()
    night = ImageFileCollection(tmp_path / "in")
    list(night.headers(save_location=out))
    assert names_in(out) == names_in(tmp_path / "in")
    list(night.headers(save_location=out, save_with_name="_r"))
    assert {"a_r.FIT", "b.c_r.fts", "frame_r.001", "bare_r"} < set(names_in(out))


def test_namesakes_from_two_folders_are_both_saved(camera, tmp_path):
    paths = [camera("n1/a.fits", N=1), camera("n2/a.fits", N=2)]
    list(
        ImageFileCollection(filenames=paths).hdus(
            save_location=tmp_path, overwrite=True
        )
    )
    assert [fits.getval(tmp_path / name, "N") for name in ("a.fits", "a-2.fits")] == [
        1,
        2,
    ]


@pytest.mark.parametrize("own_folder", [False, True])
@pytest.mark.parametrize("include", ["*.st7", "*"])
def test_saving_a_frame_never_replaces_its_namesake(
    save, tmp_path, include, own_folder, recwarn
):
    ccd = CCDData.read(save(sbig_file(PIXELS), "a.st7"))
    ccd.data -= 100
    ccd.write(tmp_path / "a.fits")
    night = ImageFileCollection(tmp_path, glob_include=include)
    for name in ("M1", "M2"):
        for header in night.headers(
            overwrite=True, save_location=tmp_path if own_folder else ""
        ):
            header["OBJECT"] = name
    np.testing.assert_array_equal(fits.getdata(tmp_path / "a.fits"), PIXELS - 100)
    assert names_in(tmp_path) == ["a-2.fits", "a.fits", "a.st7"]
    assert fits.getval(tmp_path / "a-2.fits", "OBJECT") == "M2"


def test_by_products_are_not_frames(camera, tmp_path):
    for suffix in (".fits", ".fits.bak", ".fits~", ".new", ".wcs", ".axy", ".corr"):
        camera(f"a{suffix}")
    for recursive in (False, True):
        assert ImageFileCollection(tmp_path, recursive=recursive).files == ["a.fits"]


@pytest.mark.parametrize("sample", ["SBIG_IMAGE", "SER_VIDEO", "AVHRR_SST"])
@pytest.mark.parametrize("format", ["fits", "fz"])
def test_a_frame_beside_its_conversion_counts_once(save, tmp_path, sample, format):
    source = getattr(sbigio.data, sample)
    save(source.read_bytes(), source.name)
    sbigio.convert_all(tmp_path, tmp_path, format=format)
    assert ImageFileCollection(tmp_path).files == [source.name]
    assert len(ImageFileCollection(tmp_path, glob_include="*.fits*").files) == 1


def test_an_edited_conversion_stays_with_a_warning(save, tmp_path):
    path = save(sbig_file(PIXELS), "a.st7")
    sbigio.convert(path, tmp_path / "a.fits", header={"OBJECT": "M1"})
    with pytest.warns(FormatWarning, match=r"a\.fits is an edited copy of a\.st7"):
        assert ImageFileCollection(tmp_path).files == ["a.fits", "a.st7"]


def test_the_home_folder(camera, tmp_path, monkeypatch):
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path))
    camera("in/a.fits")
    list(ImageFileCollection("~/in").ccds(save_location="~"))
    assert names_in(tmp_path) == ["a.fits", "in/a.fits"]


def test_a_frame_beside_its_compressed_copy_is_a_warning(camera, tmp_path):
    date = {"DATE-OBS": "2020-01-02T03:04:05"}
    pack(camera("a.fits", **date), "fz"), camera("a.fits", **date)
    pack(camera("b.fits", **date), "gz"), camera("b.fits")  # another frame
    with pytest.warns(FormatWarning, match=r"fz is a compressed copy of a\.fits, so"):
        assert len(ImageFileCollection(tmp_path).files) == 4


def test_filters_follow_a_summary_that_was_sorted_or_cut(camera, tmp_path):
    for number in range(3):
        camera(f"{number}.fits", RANK=-number)
    night = ImageFileCollection(tmp_path)
    night.summary.sort("rank")
    assert list(night.files_filtered(RANK=0)) == ["0.fits"]
    night.summary.remove_row(0)
    assert [header["RANK"] for header in night.headers(RANK=-1)] == [-1]
    assert night.files == ["0.fits", "1.fits", "2.fits"]


@pytest.mark.parametrize("recursive", [False, True])
def test_folders_above_the_collection_give_no_type(camera, tmp_path, recursive):
    camera("dark_site/night/m31.fits"), camera("dark_site/night/darks/60/1.fits")
    types = {"dark*/*": "dark", "*": "light"}
    night = ImageFileCollection(
        tmp_path / "dark_site/night", image_types=types, recursive=recursive
    )
    expected = ["dark", "light"] if recursive else ["light"]
    assert night.values("imagetyp") == expected
    assert night.filter(exposure=5).values("imagetyp") == expected


@pytest.mark.parametrize("normalize", [False, True])
@pytest.mark.parametrize("ext", [0, 1])
def test_a_name_never_beats_the_primary_header(tmp_path, normalize, ext):
    cards = {"IMAGETYP": "Dark Frame", "OBJECT": "M1", "HISTORY": "Seen"}
    image = fits.CompImageHDU(PIXELS, fits.Header({"EXPTIME": 5, "BUNIT": "adu"}))
    primary = fits.PrimaryHDU(header=fits.Header(cards))
    fits.HDUList([primary, image]).writeto(tmp_path / "a.fits.fz")
    options = {"image_types": {"*": "light"}, "normalize": normalize, "ext": ext}
    for _ in "12":
        night = ImageFileCollection(tmp_path, **options)
        assert night.values("imagetyp") == ["Dark Frame"]
        for thing in (*night.ccds(), *night.hdus(overwrite=True)):
            assert thing.header["IMAGETYP"] == "Dark Frame"
            assert thing.header.get("OBJECT", "M1") == "M1"
    assert list(sbigio.getheader(tmp_path / "a.fits.fz")["HISTORY"]) == ["Seen"]


def test_a_name_never_beats_another_keyword_for_the_type(camera, tmp_path):
    camera("a.fits", FRAME="Dark")
    night = ImageFileCollection(tmp_path, image_types={"*": "Light Frame"})
    assert night.values("imagetyp") == ["Dark Frame"]
    assert next(night.ccds()).meta["IMAGETYP"] == "Dark Frame"


@pytest.mark.parametrize("keywords", [None, ["file"]])
@pytest.mark.parametrize("present", [[], ["a.fits"]])
def test_a_named_file_that_is_missing(camera, tmp_path, keywords, present):
    camera("a.fits")
    with pytest.warns(FormatWarning, match=r"gone\.fits"):
        night = ImageFileCollection(
            tmp_path, keywords, filenames=["gone.fits", *present]
        )
    assert list(night.files_filtered(exposure=5)) == present
    assert len(list(night.ccds())) == len(present)


def test_a_folder_that_differs_only_in_case_is_not_taken_for_the_source(tmp_path):
    source, target = tmp_path / "m31", tmp_path / "M31"
    source.mkdir()
    target.mkdir(exist_ok=True)
    fits.writeto(source / "a.fits", np.ones((2, 2), np.int16))
    collection = sbigio.ImageFileCollection(source)
    for header in collection.headers(save_location=target, overwrite=True):
        header["OBJECT"] = "edited"
    assert fits.getval(target / "a.fits", "OBJECT") == "edited"
    assert ("OBJECT" in fits.getheader(source / "a.fits")) == source.samefile(target)
