"""Lazy arrays and batches, on a real cluster of two worker processes."""

import numpy as np
import pytest
from astropy.io import fits
from astropy.nddata import CCDData
from distributed import Client, LocalCluster

import sbigio
from sbigio.cli import main

from ..builders import cwf_file, noise, sbig_file, ser_file
from ..helpers import converted

FRAMES = noise((7, 8, 12))


@pytest.fixture(scope="module")
def client():
    options = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "threads_per_worker": 1,
    }
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        yield client


def test_a_video(client, save, tmp_path, monkeypatch):
    colour = noise((7, 3, 8, 12))
    save(ser_file(np.moveaxis(colour, 1, 3), color=100, order=">", count=0), "v.ser")
    monkeypatch.chdir(tmp_path)  # where the workers are not
    with pytest.warns(sbigio.FormatWarning), sbigio.ser.open("v.ser") as video:
        lazy = video.to_dask(frames_per_chunk=3)
    assert (lazy.chunks[0], lazy.dtype) == ((3, 3, 1), np.uint16)
    np.testing.assert_array_equal(
        client.compute(lazy.sum(axis=0)).result(), colour.sum(axis=0)
    )
    np.testing.assert_array_equal(lazy[4, 0, 2:5].compute(), colour[4, 0, 2:5])


def test_images(client, save):
    contents = [sbig_file(frame) for frame in FRAMES]
    contents[3] = converted(contents[3], "fits")
    paths = [save(content, f"frame.{i:03}") for i, content in enumerate(contents)]
    lazy = sbigio.to_dask(paths, dtype="stored")
    np.testing.assert_array_equal(client.compute(lazy).result(), FRAMES, strict=True)
    paths[5].write_bytes(sbig_file(FRAMES[0, :2]))
    with pytest.raises(sbigio.FormatError, match=r"frame\.005: its shape is \(2, 12\)"):
        lazy.compute(scheduler="synchronous")


def test_batch_conversion(client, save, tmp_path, capsys):
    for number, frame in enumerate(FRAMES):
        save(sbig_file(frame)[: None if number else 2100], f"in/{number}.st7")
    arguments = [
        "convert",
        str(tmp_path / "in"),
        "-o",
        str(tmp_path / "out"),
        "--verify",
    ]
    assert main([*arguments, "--scheduler", client.scheduler.address]) == 1
    assert capsys.readouterr().out == "6 converted, 0 skipped, 1 failed; 6 verified\n"
    np.testing.assert_array_equal(
        sbigio.to_dask(sorted(tmp_path.glob("out/*"))), FRAMES[1:]
    )


@pytest.mark.parametrize(
    ("words", "name"),
    [
        ({15: -9400}, "map"),
        ({3: 0}, "map"),
        ({8: 294}, "map"),
        ({24: 1, 25: 0}, "unit"),
    ],
)
def test_images_that_do_not_match_are_a_warning(save, words, name):
    counts = noise((6, 70))
    paths = [
        save(cwf_file(counts), "a.cwf"),
        save(cwf_file(counts, words=words), "b.cwf"),
    ]
    with pytest.warns(
        sbigio.FormatWarning, match=rf"1 of the 2 .*b\.cwf, differ in {name}"
    ):
        assert sbigio.to_dask(paths).shape == (2, 6, 70)


def test_one_map_in_two_formats_is_no_warning(tmp_path, caplog):
    sbigio.convert(sbigio.data.AVHRR_SST, tmp_path / "a.fits")
    CCDData.read(sbigio.data.AVHRR_SST).write(tmp_path / "b.fits")
    stack = sbigio.to_dask([sbigio.data.AVHRR_SST, *tmp_path.iterdir()]).compute()
    np.testing.assert_array_equal(stack[0], stack[2])
    assert "using the unit" not in caplog.text


@pytest.mark.parametrize("cards", [{}, {"BUNIT": "no such unit"}])
def test_a_stack_needs_no_unit(tmp_path, cards):
    fits.writeto(tmp_path / "a.fits", FRAMES[0] + 0.5, fits.Header(cards))
    stack = sbigio.to_dask([tmp_path / "a.fits"] * 2)
    np.testing.assert_array_equal(stack[1], FRAMES[0] + 0.5)
