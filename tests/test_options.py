"""No keyword is dropped in silence, and no mistake passes for a damaged file."""

import inspect
import io
import shutil
import warnings

import numpy as np
import pytest
from astropy.io import fits, registry
from astropy.nddata import CCDData

import sbigio
from sbigio import FormatError, data
from sbigio._dispatch import FORMATS
from sbigio._hdu.scan import fits_errors
from sbigio.cli import main

from .builders import noise, sbig_file

SAMPLES = [getattr(data, name) for name in data.__all__]


def keywords(function):
    found = inspect.signature(function).parameters.values()
    return {each.name for each in found if each.kind == each.KEYWORD_ONLY}


def takes_any(function):
    found = inspect.signature(function).parameters.values()
    return any(each.kind == each.VAR_KEYWORD for each in found)


@pytest.mark.parametrize("format", FORMATS.values(), ids=FORMATS)
def test_the_declared_options_are_the_functions_own(format):
    options = format.options
    for function, declared in [
        (format.read_ccddata, options.read),
        (format.check, options.read),
        (format.read_hdulist, options.open),
        (format.getheader, options.header),
        (format.write, (*options.write, "overwrite")),
        (format.stream_to_fits, (*options.stream, "overwrite", "progress")),
    ]:
        if function and takes_any(function):
            assert keywords(function) <= set(declared)
        elif function:
            assert keywords(function) == set(declared)
    if "hdu_mask" not in options.read:  # astropy's own say how to make CCDData
        assert set(options.read) <= set(options.open)


@pytest.fixture
def plain(tmp_path):
    hdus = [fits.ImageHDU(np.full((3, 4), n, "u2"), name=f"CHIP{n}") for n in (1, 2)]
    primary = fits.PrimaryHDU(header=fits.Header({"BUNIT": "adu", "OBJECT": "M1"}))
    fits.HDUList([primary, *hdus]).writeto(tmp_path / "plain.fits")
    return tmp_path / "plain.fits"


def ccds(path, **options):
    collection = sbigio.ImageFileCollection(filenames=[path])
    return list(collection.ccds(ccd_kwargs=options))


CALLS = {
    "open": sbigio.open,
    "getheader": sbigio.getheader,
    "check": sbigio.check,
    "convert": lambda path, **o: sbigio.convert(path, io.BytesIO(), format="fits", **o),
    "to_dask": lambda path, **options: sbigio.to_dask([path], **options),
    "ccd_kwargs": ccds,
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_an_unknown_keyword_is_a_type_error(call, plain):
    for path in [*SAMPLES, plain]:
        with pytest.raises(TypeError, match="apply_pedestl"):
            call(path, apply_pedestl=True)


def test_the_error_suggests_the_right_keyword(tmp_path):
    with pytest.raises(TypeError, match="did you mean apply_pedestal"):
        sbigio.open(data.SBIG_IMAGE, apply_pedestl=True)
    with pytest.raises(TypeError, match="sbig writer does not take compres; did you"):
        sbigio.write(CCDData.read(data.SBIG_IMAGE), tmp_path / "a.sbig", compres=False)
    with pytest.raises(TypeError, match="byteordr"):
        sbigio.ser.split(data.SER_VIDEO, tmp_path, frames=slice(1), byteordr="big")


def test_in_a_mixed_folder_each_reader_takes_what_it_knows(plain):
    assert ccds(plain, hdu=2, calibrate=False)[0].data[0, 0] == 2
    assert ccds(data.AVHRR_SST, hdu=2, calibrate=False)[0].unit == "adu"


@pytest.mark.parametrize("name", ["open", "check", "convert", "to_dask", "ccd_kwargs"])
@pytest.mark.parametrize(
    "mistake",
    [{"unit": "electorn"}, {"dtype": "flaot32"}, {"dtype": complex}, {"header": 5}],
    ids=str,
)
def test_a_mistake_is_not_blamed_on_the_file(name, mistake, plain):
    for path in [*SAMPLES, plain]:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*choose one with chip=")
            with pytest.raises((TypeError, ValueError)) as caught:
                CALLS[name](path, **mistake)
        assert not isinstance(caught.value, FormatError)


def test_a_missing_extension_is_not_damage(plain):
    for call in (sbigio.open, sbigio.getheader, sbigio.check, CALLS["to_dask"]):
        for key in ("CHIP3", 3):
            with pytest.raises(
                FormatError, match=r"no extension .*0 to 2 \(PRIMARY, CHIP1"
            ):
                call(plain, hdu=key)


def test_only_errors_of_astropys_fits_code_are_damage():
    with pytest.raises(FormatError, match="damaged"), fits_errors():
        _ = fits.Card.fromstring("A       = junk").value
    with pytest.raises(KeyError), fits_errors():
        _ = {}["ours"]
    with pytest.raises(TypeError), fits_errors():
        fits.Header(wrong_call=True)


def test_a_fault_of_ours_is_called_that(monkeypatch, tmp_path):
    monkeypatch.setattr(sbigio._api, "convert", lambda *_, **__: {}["oops"])
    (outcome,) = sbigio.convert_all(data.SBIG_IMAGE, tmp_path)
    assert "KeyError('oops'); this is a fault of sbigio" in outcome.error


def test_text_is_not_taken_for_overwrite(save):
    target = save(b"precious", "old.fits")
    with pytest.raises(TypeError, match="use format="):
        sbigio.convert(data.SBIG_IMAGE, target, "fits")
    with pytest.raises(TypeError, match="True or False"):
        sbigio.convert_all(data.SBIG_IMAGE, target, overwrite="no")
    assert target.read_bytes() == b"precious"


def test_open_takes_hdu(plain):
    with sbigio.open(plain, hdu="CHIP2", dtype="f4") as hdulist:
        assert [hdu.name for hdu in hdulist] == ["PRIMARY", "CHIP2"]
        np.testing.assert_array_equal(
            hdulist[1].data, np.full((3, 4), 2, "f4"), strict=True
        )
    header = sbigio.getheader(plain, hdu=2)
    assert (header["EXTNAME"], header["OBJECT"]) == ("CHIP2", "M1")


def test_check_takes_the_readers_keywords(save):
    for path in (data.SBIG_IMAGE, data.SER_VIDEO, data.AVHRR_SST):
        findings = sbigio.check(path, header={"EGAIN": "high"})
        assert ("EGAIN", "error") in [finding[:2] for finding in findings]
    cut = save(sbig_file(noise((9, 9)))[:-5], "cut.st7")
    with pytest.warns(sbigio.FormatWarning, match="masked"):
        sbigio.check(cut, salvage=True)
    with pytest.raises(FormatError, match="no chip 3"):
        sbigio.check(data.WFC3_UVIS_FLT, chip=3)


def test_the_registry_follows_the_order_of_the_table(save):
    both = save(sbig_file(noise((6, 70))), "frame.dat")
    with both.open("rb") as file:  # product= makes the AVHRR identifier say yes to all
        found = registry.identify_format(
            "read", CCDData, str(both), file, [], {"product": "sstmap"}
        )
    assert found == [sbigio.identify(both)] == ["sbig"]


@pytest.mark.parametrize("jobs", ["1", "2"])
def test_commands_get_their_own_advice_and_names_stay_as_they_are(
    tmp_path, capsys, jobs
):
    source = shutil.copy(data.SBIG_IMAGE, tmp_path / "use overwrite=True.st7")
    sbigio.convert_all(source, tmp_path)
    assert main(["convert", str(source), "-o", str(tmp_path), "-j", jobs]) == 1
    expected = "use overwrite=True.fits already exists. If you mean to replace it, use "
    expected += "--overwrite."
    assert expected in capsys.readouterr().err
    (outcome,) = sbigio.convert_all(source, tmp_path)
    assert outcome.error.endswith("use overwrite=True.")


@pytest.mark.filterwarnings("ignore:File may have been truncated")
def test_cut_data_are_not_called_a_damaged_header(plain):
    plain.write_bytes(plain.read_bytes()[: 2 * 2880 + 10])
    with pytest.raises(FormatError, match="the file is cut in HDU 1"):
        sbigio.combine([plain, plain])
