"""What a stamp marks, and times that only FireCapture's log has."""

import io
import pickle

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.nddata import CCDData
from astropy.table import Table
from astropy.timeseries import TimeSeries

import sbigio
from sbigio import FormatError, FormatWarning

from ..builders import noise, ser_file, stamps, ticks
from ..helpers import assert_valid_fits, written

FRAMES = noise((4, 6, 8))
MINUTE = "2024-03-01T21:00:"
#: At 10, 11, 12 and 13 seconds past that minute.
STAMPS = [ticks(f"{MINUTE}1{second}") for second in range(4)]
CONTENT = ser_file(FRAMES, STAMPS, telescope=b"exp=400", local=STAMPS[0], utc=STAMPS[0])
#: The start, middle and end of frame 2.
SECONDS = {
    "start": [12.0, 12.2, 12.4],
    "middle": [11.8, 12.0, 12.2],
    "end": [11.6, 11.8, 12.0],
}


@pytest.fixture
def path(save):
    return save(CONTENT, "v.ser")


def dates(header):
    return [header.get(keyword) for keyword in ("DATE-OBS", "DATE-AVG", "DATE-END")]


def at(*seconds):
    return [f"{MINUTE}{second:010.7f}" for second in seconds]


def by_pickle(path, **options):
    with sbigio.ser.open(path, **options) as video:
        pickled = pickle.dumps(video)
    with pickle.loads(pickled) as twin:
        return twin[2].meta


def by_iterating(path, **options):
    with sbigio.ser.open(path, **options) as video:
        return list(video)[2].meta


def by_converting(path, **options):
    sbigio.convert(path, path.with_suffix(".fits"), frame=2, **options)
    return fits.getheader(path.with_suffix(".fits"))


READERS = {
    "CCDData": lambda path, **o: CCDData.read(path, frame=2, **o).meta,
    "slice": lambda path, **o: CCDData.read(path, **o)[2].meta,
    "open": lambda path, **o: sbigio.open(path, frame=2, **o)[0].header,
    "getheader": lambda path, **o: sbigio.getheader(path, frame=2, **o),
    "split": lambda path, **o: fits.getheader(
        sbigio.ser.split(path, path.parent, **o)[2]
    ),
    "convert": by_converting,
    "iteration": by_iterating,
    "pickle": by_pickle,
}


@pytest.mark.parametrize("stamp", SECONDS)
@pytest.mark.parametrize("reader", READERS.values(), ids=READERS)
def test_a_frame_has_true_dates(path, reader, stamp):
    assert dates(reader(path, stamp=stamp)) == at(*SECONDS[stamp])


@pytest.mark.parametrize("reader", READERS.values(), ids=READERS)
def test_the_exposure_can_be_given(save, reader):
    path = save(ser_file(FRAMES, STAMPS), "v.ser")
    with pytest.raises(FormatError, match=r"v\.ser: .*header=\{'EXPTIME'"):
        reader(path, stamp="end")
    header = reader(path, stamp="end", header={"EXPTIME": 400 * u.ms})
    assert dates(header) == at(*SECONDS["end"])


def test_nothing_is_assumed_without_it(path):
    assert dates(sbigio.getheader(path, frame=2)) == [*at(12), None, None]
    with sbigio.ser.open(path) as video, pytest.raises(ValueError, match="stamp="):
        _ = video.mid_times


def test_a_cube_and_a_combination_span_their_frames(path):
    with sbigio.ser.open(path, stamp="end") as video:
        assert dates(video[1:].meta) == at(10.6, 11.8, 13)
        assert dates(video[:][1:].meta) == at(10.6, 11.8, 13)
        assert dates(video.combine().meta) == at(9.6, 11.3, 13)


def test_a_sum_totals_the_exposure_that_was_given_for_a_frame(path):
    with sbigio.ser.open(path, header={"EXPTIME": 0.5, "DATAMAX": 100}) as video:
        assert video[0].meta["EXPTIME"] == video.combine().meta["EXPTIME"] == 0.5
        assert sbigio.combine(video, "sum").meta["EXPTIME"] == 2
        total = video.combine("sum").meta
        assert (total["EXPTIME"], total["DATAMAX"]) == (2, 400)


@pytest.mark.parametrize("stamp", SECONDS)
def test_the_middles_in_tables(path, stamp):
    middles = at(*SECONDS[stamp][1] + np.arange(-2, 2))
    for kind in (Table, TimeSeries):
        table = kind.read(path, stamp=stamp)
        assert table["time_mid"].isot.tolist() == middles
        assert table["time"].isot.tolist() == at(10, 11, 12, 13)
        assert table["ticks"].tolist() == STAMPS
    with sbigio.ser.open(path, stamp=stamp) as video:
        assert (video.mid_times.isot.tolist(), video.ticks.tolist()) == (
            middles,
            STAMPS,
        )
    with sbigio.open(path, stamp=stamp) as hdulist:
        assert hdulist["FRAMES"].data["time_mid"].tolist() == middles


@pytest.mark.parametrize("stamp", SECONDS)
def test_stamps_are_written_back_as_stored(path, stamp):
    as_fits, back = path.with_suffix(".fits"), path.with_name("back.ser")
    sbigio.convert(path, as_fits, stamp=stamp)
    assert_valid_fits(as_fits)
    sbigio.convert(as_fits, back)
    assert (
        back.read_bytes() == written(CCDData.read(path, stamp=stamp), "ser") == CONTENT
    )
    with sbigio.ser.open(path, stamp=stamp) as video:
        for data, expected in [
            (video[2], STAMPS[2:3]),
            (video[:][::-2], STAMPS[::-2]),
            ([video[3], video[1]], STAMPS[::-2]),
        ]:
            target = io.BytesIO()
            sbigio.write(data, target, format="ser")
            assert Table.read(target, format="ser")["ticks"].tolist() == expected
    files = sbigio.ser.split(path, path.parent, stamp=stamp)
    sbigio.ser.join(files, back, overwrite=True)
    assert Table.read(back)["ticks"].tolist() == STAMPS


def test_a_frame_without_a_stamp_has_no_dates(save):
    path = save(
        ser_file(FRAMES, [*STAMPS[:2], 0, STAMPS[3]], telescope=b"exp=4"), "v.ser"
    )
    assert dates(sbigio.getheader(path, frame=2, stamp="end")) == [None] * 3
    mask = Table.read(path, stamp="end")["time_mid"].mask
    assert mask.tolist() == [False, False, True, False]


def test_mistakes(path, save):
    with pytest.raises(ValueError, match="stamp must be one of"):
        sbigio.check(path, stamp="mid")
    with pytest.raises(FormatError, match="needs the exposure, which is 'long'"):
        sbigio.check(path, stamp="end", header={"EXPTIME": "long"})
    unstamped = save(ser_file(FRAMES, telescope=b"exp=4"), "w.ser")
    with pytest.warns(FormatWarning, match="has no effect"):
        assert Table.read(unstamped, stamp="end")["time_mid"].mask.all()


LOG = """FireCapture v2.7 Settings
Shutter=400ms
Date_format=ddMMyy
Frame 1:\tUT 010324 235959.250
Frame 2:\tUT 010324 235959.750
Frame 3:\tUT 020324 000000.250
Frame 4:\tUT 020324 000000.750
"""
LOGGED = [ticks("2024-03-01T23:59:59") + 2_500_000 * step for step in (1, 3, 5, 7)]


@pytest.fixture
def logged(save):
    def make(log=LOG, times=(), date=LOGGED[0]):
        save(log.encode(), "v.txt")
        return save(ser_file(FRAMES, times, local=date, utc=date), "v.ser")

    return make


@pytest.mark.parametrize(
    "log",
    [
        LOG,
        LOG.replace("\tUT", ""),
        LOG.replace(".250", ",250"),
        LOG.replace("Date_format=ddMMyy\n", ""),
        LOG.replace("010324", "240301").replace("020324", "240302"),
    ],
    ids=["plain", "without UT", "comma", "no format", "year first"],
)
def test_the_log_gives_the_times(logged, log):
    path = logged(log)
    assert Table.read(path)["ticks"].tolist() == LOGGED
    header = sbigio.getheader(path, frame=2, stamp="start")
    assert header["DATE-AVG"] == "2024-03-02T00:00:00.4500000"
    assert header["SERTIMES"] == "sidecar"
    assert Table.read(path, sidecar=False)["time"].mask.all()


def test_the_trailer_beats_the_log(logged):
    assert Table.read(logged(times=stamps(4)))["ticks"].tolist() == stamps(4)


def test_a_missing_or_garbled_line_is_masked(logged):
    log = LOG.replace("Frame 2", "#").replace("000000.250", "990000.250")
    assert Table.read(logged(log))["time"].mask.tolist() == [False, True, True, False]


@pytest.mark.parametrize("lost", range(2, 9))
def test_a_log_that_ends_inside_a_time(logged, lost):
    times = Table.read(logged(LOG[:-lost]))["ticks"]
    assert times.tolist() == [*LOGGED[:3], None]


def test_a_log_needs_no_last_newline_and_is_read_anew_when_edited(logged):
    assert Table.read(logged(LOG.rstrip()))["ticks"].tolist() == LOGGED
    edited = LOG.replace("000000.750", "00:00:00.7500001")
    assert Table.read(logged(edited))["ticks"][3] == LOGGED[3] + 1


def test_a_log_of_another_day(logged):
    with pytest.warns(FormatWarning, match="first frame 2024-03-01.*at 2024-03-02"):
        Table.read(logged(date=LOGGED[0] + 24 * 3600 * 10**7))


def test_doubtful_logs(logged):
    two_hours = 2 * 3600 * 10**7
    with pytest.warns(FormatWarning, match=r"local, UTC\+2 h"):
        table = Table.read(logged(LOG.replace("UT", ""), date=LOGGED[0] - two_hours))
    assert (table["ticks"] + two_hours).tolist() == LOGGED
    with pytest.warns(FormatWarning, match="taken as ddMMyy"):
        table = Table.read(logged(LOG.replace("Date_format", "x"), date=0))
    assert table["ticks"].tolist() == LOGGED
    with pytest.warns(FormatWarning, match="times for 5 frames and the video has 4"):
        table = Table.read(logged(f"{LOG}Frame 5: UT 020324 000001.250"))
    assert table["time"].mask.all()


def test_logged_times_through_fits(logged, tmp_path):
    path = logged()
    sbigio.convert(path, tmp_path / "v.fits")
    assert fits.getdata(tmp_path / "v.fits", "FRAMES")["ticks"].tolist() == LOGGED
    with pytest.warns(FormatWarning, match="no stamps.*keep a copy of that log"):
        sbigio.convert(tmp_path / "v.fits", tmp_path / "back.ser")
    assert (tmp_path / "back.ser").read_bytes() == path.read_bytes()
    CCDData.read(path)[1:].write(tmp_path / "part.ser")
    assert Table.read(tmp_path / "part.ser")["ticks"].tolist() == LOGGED[1:]
