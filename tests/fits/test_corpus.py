"""Every file of the corpus, to compressed FITS and back."""

import io

import numpy as np
import pytest
from astropy.nddata import CCDData

import sbigio

from ..helpers import assert_valid_fits, converted
from .tools import fpack, funpack, needs_fpack, stored_arrays

pytestmark = [needs_fpack, pytest.mark.filterwarnings("ignore::sbigio.FormatWarning")]

#: One is cut, and so comes back repaired; the other takes long, with 168 MB.
LEFT_OUT = ("indi_mono16_killed.ser", "2chipC.fits.gz")


def files_in(corpus, folder):
    paths = [path for path in (corpus / folder).iterdir() if sbigio.identify(path)]
    assert len(paths) > 4
    return sorted(path for path in paths if path.name not in LEFT_OUT)


@pytest.mark.parametrize("folder", ["sbig", "ser", "avhrr", "hst", "sbfitsext"])
def test_through_our_own_compression(folder, corpus, tmp_path):
    packed = tmp_path / "x.fits.fz"
    plain = tmp_path / "x.fits"
    for path in files_in(corpus, folder):
        format = sbigio.identify(path).replace("wfc3", "fits")
        sbigio.convert(path, packed, overwrite=True)
        assert converted(packed.read_bytes(), format) == path.read_bytes(), path
        assert not any(finding.is_damage for finding in sbigio.check(packed)), path
        if format == "fits":
            sbigio.convert(path, plain, overwrite=True)
            assert stored_arrays(funpack(packed)) == stored_arrays(plain), path
        else:
            assert_valid_fits(packed)
            back = converted(funpack(packed).read_bytes(), format)
            assert back == path.read_bytes(), path


@pytest.mark.parametrize("format", ["sbig", "ser", "avhrr"])
def test_through_fpack(format, corpus, save):
    for path in files_in(corpus, format):
        if sbigio.identify(path) != format:
            continue
        plain = save(converted(path.read_bytes(), "fits"), f"{path.name}.fits")
        flags = ["-g", "-q", "0"] if format == "avhrr" else []
        packed = fpack(plain, *flags)
        assert converted(packed.read_bytes(), format) == path.read_bytes(), path


@pytest.mark.filterwarnings("ignore::astropy.wcs.FITSFixedWarning")
def test_distortion_tables_still_apply(corpus, save):
    path = corpus / "hst/sample_ipppssoot_flc.fits"
    expected = CCDData.read(path, format="wfc3", chip=1).wcs
    assert expected.cpdis1 is not None
    packed = io.BytesIO(converted(path.read_bytes(), "fz"))
    found = CCDData.read(packed, format="wfc3", chip=1).wcs
    point = [[100, 200]]
    np.testing.assert_array_equal(
        found.all_pix2world(point, 0), expected.all_pix2world(point, 0)
    )


@pytest.mark.filterwarnings("error::sbigio.FormatWarning")
def test_avhrr_is_exact_even_after_fpack_has_rounded_it(corpus, save):
    for path in files_in(corpus, "avhrr"):
        packed = fpack(save(converted(path.read_bytes(), "fits"), f"{path.name}.fits"))
        for rounded in (packed, funpack(packed)):
            assert converted(rounded.read_bytes(), "avhrr") == path.read_bytes(), path
