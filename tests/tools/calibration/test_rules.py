"""Which frames make a master, and which masters a light gets."""

import csv
from fnmatch import fnmatch

import numpy as np
import pytest

import sbigio


def sources(rows, name, kind):
    """Return the names of the files in the master of one kind that a frame gets."""
    master = rows[name][kind]
    return [each for each, row in rows.items() if master and row["master"] == master]


def stems(rows, name, kind):
    return {each.rstrip("0123456789.fits") for each in sources(rows, name, kind)}


#: A dark's seconds, degrees, hour and count; the light has 60 s at -10 C, at 100 h.
@pytest.mark.parametrize(
    ("better", "worse"),
    [
        ((30, -10, 500, 1), (60, -5, 101, 9)),
        ((30, -5, 500, 1), (60, 5, 101, 9)),
        ((60, -11.5, 500, 1), (300, -10, 101, 9)),
        ((60, -10, 110, 1), (60, -10, 76, 9)),
        ((60, -10, 150, 3), (60, -10, 1, 3)),
        ((30, -10, 101, 3), (300, -10, 101, 2)),
        ((300, -10, 101, 3), (30, -10, 101, 9)),
        ((60, None, None, 3), (30, -10, 101, 9)),
    ],
    ids=[
        "temperature",
        "nearer",
        "exposure",
        "night",
        "nearer-night",
        "count",
        "length",
        "unknown",
    ],
)
def test_the_better_dark(plain, better, worse):
    for order, names in enumerate(["ab", "ba"]):
        plain.folder = plain.folder.with_name(f"in{order}")
        for stem, (seconds, degrees, at, count) in zip(
            names, [better, worse], strict=True
        ):
            plain.several(
                stem, 160, seconds, count, at, degrees=degrees, IMAGETYP="DARK"
            )
        plain.add("bias.fits", 100, 0), plain.add("m51.fits", 1000, at=100, degrees=-10)
        rows = plain.plan()
        assert stems(rows, "m51.fits", "dark") == {names[0]}
        assert rows["m51.fits"]["dark_scale"] == 60 / better[0]


def test_the_dark_is_the_nearest_that_can_be_used(plain):
    for n, (seconds, degrees) in enumerate([(60, 5), (60, -7), (2, -10)]):
        plain.add(f"dark{n}.fits", 160, seconds, degrees=degrees)
    plain.add("m51.fits", 1000, degrees=-10)
    row = plain.plan()["m51.fits"]
    assert (row["bias"], row["dark"]) == ("", "master_dark_60s_-7C")
    assert "another temperature" in row["note"]


def test_a_missing_or_short_dark_is_said(plain):
    plain.add("dark0.fits", 100, 0), plain.add("m51.fits", 1000)
    row = plain.plan()["m51.fits"]
    assert (row["bias"], row["dark"], np.isnan(row["dark_scale"])) == (
        "master_bias",
        "",
        True,
    )
    assert "no dark fits" in row["note"]
    plain.add("dark2.fits", 102, 2, IMAGETYP="DARKFLAT")
    assert "so short" in plain.reduce()
    assert (plain["m51.fits"].data == 840).all()


def test_a_pause_of_twelve_hours_starts_a_new_master(plain):
    for n, at in enumerate([20, 31.9, 44]):
        plain.add(f"dark{n}.fits", 160, at=at)
    plain.add("dark_short.fits", 110, 10, at=38)  # which does not bridge the pause
    assert [row["master"] for row in plain.plan().values()] == [
        *("master_dark_60s_2020-03-01", "master_dark_60s_2020-03-01"),
        *("master_dark_60s_2020-03-02", "master_dark_10s"),
    ]
    assert plain.plan(pool=True)["dark2.fits"]["master"] == "master_dark_60s"


def test_a_series_does_not_change_its_flat_at_midnight(plain):
    plain.add("bias.fits", 100, 0)
    (
        plain.several("flat_dusk", 9000, at=17, FILTER="V"),
        plain.several("flat_dawn", 9000, at=31, FILTER="V"),
    )
    for hour in range(19, 29):
        plain.add(f"m51_{hour}.fits", 1000, at=hour, FILTER="V")
    rows = plain.plan()
    assert len({row["flat"] for row in rows.values() if row["kind"] == "light"}) == 1


def test_long_winter_nights_keep_their_own_flats(plain):
    plain.add("bias.fits", 100, 0)
    for day, name in enumerate("abc"):
        plain.several(f"flat_{name}", 9000, at=24 * day + 16, FILTER="V")
        for hour in range(17, 32, 2):
            plain.add(f"m51_{name}{hour}.fits", 1000, at=24 * day + hour, FILTER="V")
    rows = plain.plan()
    assert [stems(rows, f"m51_{n}17.fits", "flat") for n in "abc"] == [
        {f"flat_{n}"} for n in "abc"
    ]


def test_a_dark_taken_while_cooling_does_not_split_the_others(plain):
    for n, degrees in enumerate([-8.1, -9.9, -10.0, -10.2, -10.3]):
        plain.add(f"dark{n}.fits", 160, degrees=degrees)
    masters = [row["master"] for row in plain.plan().values()]
    assert masters == ["master_dark_60s_-8C"] + ["master_dark_60s_-10C"] * 4


@pytest.mark.parametrize(
    ("cards", "word"),
    [
        ({"XBINNING": 2}, "XBINNING"),
        ({"GAIN": 200}, "GAIN"),
        ({"INSTRUME": "Two"}, "INSTRUME"),
        ({"ROWORDER": "BOTTOM-UP"}, "ROWORDER"),
        ({"HISTORY": "Flip Horizontally"}, "flips and rotations"),
    ],
)
def test_a_light_that_no_master_fits_is_told_why(plain, cards, word):
    camera = {"SWCREATE": "N.I.N.A.", "INSTRUME": "One", "XBINNING": 1, "GAIN": 100}
    camera["ROWORDER"] = "TOP-DOWN"
    plain.add("dark.fits", 160, **camera), plain.add("m51.fits", 1000, **camera | cards)
    plain.add("other_program.fits", 1000, SWCREATE="SGP", INSTRUME="Uno")
    rows = plain.plan()
    assert rows["m51.fits"]["note"].endswith(f"master_dark_60s differs in {word}")
    assert rows["other_program.fits"]["dark"] == "master_dark_60s"


def test_unknown_binning_beside_known(plain):
    plain.add("dark0.fits", 160), plain.add("dark1.fits", 160, XBINNING=1)
    plain.add("dark2.fits", 400, XBINNING=2)
    plain.add("a.fits", 1000, XBINNING=2), plain.add("b.fits", 1000)
    rows = plain.plan()
    assert rows["a.fits"]["dark"] == "master_dark_60s_bin2"
    assert "does not tell which XBINNING" in rows["b.fits"]["note"]
    assert "does not tell" not in rows["a.fits"]["note"]


def test_a_light_that_was_turned_after_a_pier_flip_is_pointed_out(plain):
    (
        plain.add("dark.fits", 160, FLIPSTAT=""),
        plain.add("a.fits", 900, FLIPSTAT="Flip/Mirror"),
    )
    assert "FLIPSTAT is FLIP/MIRROR" in plain.plan()["a.fits"]["note"]


def test_filters_that_differ_in_case(plain):
    plain.add("dark.fits", 100)
    for n, (flat, light) in enumerate(
        [("R", "R"), ("r", "r"), ("Ha", "HA"), ("B", "V")]
    ):
        (
            plain.add(f"flat{n}.fits", 9000, FILTER=flat),
            plain.add(f"{n}.fits", 500, FILTER=light),
        )
    rows = plain.plan()
    flats = [rows[f"{n}.fits"]["flat"] for n in range(4)]
    assert flats == ["master_flat_R", "master_flat_r_2", "master_flat_Ha", ""]
    assert "its filter, HA, is taken for" in rows["2.fits"]["note"]
    assert "no flat of filter V" in rows["3.fits"]["note"]


@pytest.mark.parametrize(
    ("flats", "light", "expected"),
    [
        ({"flat/B": 1, "flat/V": 1}, "m51/V", "flat/V"),
        ({"B/flats": 1, "V/flats": 1}, "V/lights", "V/flats"),
        ({"one/flat/B": 1, "two/flat/V": 100}, "two/B", "one/flat/B"),
        ({"flats1": 1, "flats2": 100}, "m51", "flats2"),
        ({"flat/B": 100, "flat/V": 100}, "m51", None),
    ],
)
def test_flats_of_unknown_filter_go_by_folder_and_then_by_night(
    plain, flats, light, expected
):
    plain.add("bias.fits", 100, 0), plain.add(f"{light}/1.fits", 1000, at=101)
    for folder, at in flats.items():
        plain.add(f"{folder}/1.fits", 9000, at=at, IMAGETYP="FLAT")
    rows = plain.plan()
    found = sources(rows, f"{light}/1.fits", "flat")
    assert found == ([f"{expected}/1.fits"] if expected else [])
    assert ("--filter-keyword" in rows[f"{light}/1.fits"]["note"]) == (not expected)


def test_flats_of_unknown_filter_in_one_folder(plain):
    plain.add("bias.fits", 100, 0), plain.add("m51.fits", 1000, WHEEL="V")
    (
        plain.add("flat_B1.fits", 9000, WHEEL="B"),
        plain.add("flat_V1.fits", 9000, WHEEL="V"),
    )
    assert "--filter-keyword" in plain.plan()["flat_B1.fits"]["note"]
    assert sources(plain.plan(filter_keyword="wheel"), "m51.fits", "flat") == [
        "flat_V1.fits"
    ]


def test_each_flat_gets_the_dark_of_its_own_exposure(plain):
    for seconds in (1, 2, 3):
        plain.add(f"flat{seconds}.fits", 9000, seconds)
    plain.add("dark1.fits", 101, 1), plain.add("dark2.fits", 102, 2)
    rows = plain.plan()
    assert [
        (rows[f"flat{n}.fits"]["dark"], rows[f"flat{n}.fits"]["master"])
        for n in (1, 2, 3)
    ] == [
        *(
            ("master_dark_1s", "master_flat"),
            ("master_dark_2s", "master_flat"),
            ("", ""),
        )
    ]
    assert "--bias" in rows["flat3.fits"]["note"]


def rebuild(corpus, plain, night):
    """Write small frames with the names, cards and levels of a real night."""
    with (corpus / f"nights/{night}.csv").open() as file:
        for cards in csv.DictReader(file):
            name, level = cards.pop("file"), int(cards.pop("level"))
            seconds, degrees = cards.pop("EXPTIME"), cards.pop("CCD-TEMP", None)
            del cards["NAXIS1"], cards["NAXIS2"]
            plain.add(name, level, seconds, degrees=degrees, **cards)


def test_eleven_real_darks_are_preferred_to_one_longer_dark(corpus, plain):
    rebuild(corpus, plain, "many_darks")
    assert (
        len(sources(plain.plan(), "flat-expos23s-Neg5-Vis.00000000.FIT", "dark")) == 11
    )


#: A real night, its options, some of its frames, and what their master is made of.
@pytest.mark.parametrize(
    ("night", "options", "frames", "kind", "expected"),
    [
        ("late_flats", {}, "M51*", "flat", "twiflat*"),
        ("two_nights", {}, "*NGC520-00?-g.fit", "dark", "*-d.fit"),
        ("two_nights", {}, "*NGC520-00?-r.fit", "dark", "*-dark.fit"),
        ("two_nights", {}, "*-flat-r.fit", "dark", "*-dark03.fit"),
        ("all_typed_light", {}, "alpha*", "bias", "bias*"),
        ("all_typed_light", {"flat": "quartz*"}, "alpha*", "flat", "Quartz*"),
        ("no_filter_card", {}, "science/*/B/*", "flat", "calib/flat/B/*"),
        (
            "no_filter_card",
            {"filter_keyword": "INSFLNAM"},
            "science/*/V/*",
            "flat",
            "*flat/V/*",
        ),
        ("transit", {}, "XO1*", "flat", "domeflat*"),
    ],
)
def test_real_nights(corpus, plain, night, options, frames, kind, expected):
    rebuild(corpus, plain, night)
    rows = plain.plan(**options)
    found = {tuple(sources(rows, name, kind)) for name in rows if fnmatch(name, frames)}
    assert found == {tuple(name for name in rows if fnmatch(name, expected))}
    lines = str(sbigio.Calibration(plain.folder, **options)).splitlines()
    assert len(lines) < 30
    assert max(len(line) for line in lines if str(plain.folder) not in line) < 80
