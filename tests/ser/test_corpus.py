import numpy as np
import pytest
from astropy.nddata import CCDData

import sbigio

from ..builders import noise, ser_file, stamps
from ..helpers import assert_valid_fits, sha256, warnings_allowed, written

INTACT = ["indi_mono16", "jupiter-sample"]
INTACT += ["siril_bayer16_topdown", "siril_mono16", "siril_rgb8"]


@pytest.mark.parametrize("name", [*INTACT, "indi_mono16_killed", "indi_zero_frames"])
def test_reading(corpus, name):
    expected = corpus.expected("ser")[f"{name}.ser"]
    with (
        warnings_allowed() as caught,
        sbigio.ser.open(corpus / f"ser/{name}.ser") as video,
    ):
        assert list(video.header) == list(expected["header"].values())
        frames = np.array(list(video.arrays()), expected["dtype"])
        times = video.times[video.ticks != 0].isot.tolist() if video.ticks.any() else []
        assert video.byteorder == (expected["true_byte_order"] or "little")
    assert len(caught) == ("killed" in name)
    assert len(frames) == expected["shape"][0]
    stored = np.moveaxis(frames, 1, 3) if frames.ndim == 4 else frames
    assert sha256(stored) == expected["pixels_sha256"]
    ends = [expected["first_timestamp_utc"], expected["last_timestamp_utc"]]
    assert len(times) == expected["n_timestamps"]
    assert (times[:1] + times[-1:] or [None, None]) == ends


@pytest.mark.parametrize("name", INTACT)
def test_round_trips(corpus, tmp_path, name):
    path = corpus / f"ser/{name}.ser"
    sbigio.convert(path, tmp_path / "v.fits")
    assert_valid_fits(tmp_path / "v.fits")
    sbigio.convert(tmp_path / "v.fits", tmp_path / "v.ser")
    assert (tmp_path / "v.ser").read_bytes() == path.read_bytes()
    assert written(CCDData.read(path), "ser") == path.read_bytes()
    with sbigio.open(path) as hdulist:
        hdulist.writeto(tmp_path / "w.fits")
    with sbigio.open(tmp_path / "w.fits") as hdulist:
        assert written(hdulist, "ser") == path.read_bytes()


def test_real_sidecars(corpus, save):
    answers = corpus.expected("sidecars")
    assert len(answers) >= 4
    for name, expected in answers.items():
        save((corpus / f"sidecars/{name}").read_bytes(), name)
        video = save(ser_file(noise((3, 4, 6)), stamps(3)), f"{name.split('.')[0]}.ser")
        part = video.with_stem(f"part of {video.stem}")
        sbigio.ser.cut(video, part, [2, 1], crop=np.s_[1:, 2:])
        before, after = sbigio.getheader(video), sbigio.getheader(part)
        assert {keyword: before[keyword] for keyword in expected} == expected
        moved = expected | {"XORGSUBF": 2, "YORGSUBF": 1}
        assert {keyword: after[keyword] for keyword in moved} == moved
