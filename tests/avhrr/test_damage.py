"""A file that has lost or gained bytes still decodes, to the wrong values."""

import re

import numpy as np
import pytest

import sbigio
from sbigio import FormatError, FormatWarning

from ..builders import avhrr_stream, cwf_file, noise
from ..helpers import converted, read, warnings_allowed, written

SHAPE = (24, 512)
COUNTS = noise(SHAPE, 1000, 9).astype(np.int16)
STREAM = len(avhrr_stream(COUNTS))
COAST = np.zeros(SHAPE, np.uint8)
COAST[:, :40], COAST[:, 40], COAST[::7] = 8, 4, 2
GRAPHICS = {"blank": np.zeros(SHAPE, np.uint8), "coast": COAST}
PADDING = {"none": b"", "zeros": bytes(3000), "ctrl-z": b"\x1a" * 127}


def complaint(content):
    with warnings_allowed() as caught:
        try:
            read(content, "avhrr")
        except FormatError as error:
            return str(error)
    return " ".join(str(warning.message) for warning in caught)


def with_bytes_changed(content, place, count):
    """Repeat ``count`` bytes, or lose them if it is negative."""
    return content[:place] + content[place - count :]


@pytest.mark.parametrize("padding", PADDING)
@pytest.mark.parametrize("graphics", GRAPHICS)
def test_lost_or_gained_bytes(graphics, padding):
    content = cwf_file(COUNTS, GRAPHICS[graphics]) + PADDING[padding]
    assert complaint(content) == ""
    missed = [
        count
        for count in [*range(-12, 0), *range(1, 41), 100, 512]
        if "damaged" not in complaint(with_bytes_changed(content, 3000, count))
    ]
    assert missed == []


@pytest.mark.parametrize("count", [-3, -1, 1, 2, 50])
def test_type_a(count):
    content = cwf_file(COUNTS, COAST, "A")
    assert complaint(content) == complaint(content + bytes(99)) == ""
    assert "damaged" in complaint(with_bytes_changed(content, 3000, count))


@pytest.mark.parametrize("tail", [b"\0", bytes(512), b"\xff" * 9, b"END OF FILE\r\n"])
@pytest.mark.parametrize("shape", [(1, 1), (5, 1), (3, 257), (3, 300)])
def test_an_intact_file_may_end_in_anything(shape, tail):
    graphics = np.zeros(shape, np.uint8)
    graphics[:, -2:-1] = 4  # so that the last run is 00 00, like padding
    assert complaint(cwf_file(noise(shape), graphics) + tail) == ""


def test_a_damaged_file_is_named_and_written_back_as_it_is(save):
    content = with_bytes_changed(cwf_file(COUNTS, COAST), 3000, 2)
    path = save(content, "a.cwf")
    message = r"a\.cwf: the pixels may be damaged"
    with pytest.warns(FormatWarning, match=message), sbigio.open(path) as hdus:
        assert written(hdus, "avhrr") == content


def test_the_librarys_files(corpus):
    for name in corpus.expected("avhrr"):
        if name.endswith("_comp.cwf"):
            content = (corpus / f"avhrr/{name}").read_bytes()
            # Within a two-byte value, a change may leave the number of pixels right.
            place = re.compile(rb"[\x00-\x7f]{6}").search(content, 5000).start() + 3
            for count in [-64, -2, -1, 1, 2, 64]:
                damaged = with_bytes_changed(content, place, count)
                assert "damaged" in complaint(damaged), (name, count)


def test_check_reports_it(save):
    path = save(with_bytes_changed(cwf_file(COUNTS, COAST), 3000, 2), "a.cwf")
    with warnings_allowed():
        errors = [f.message for f in sbigio.check(path) if f.severity == "error"]
    assert ["pixels may be damaged" in message for message in errors] == [True]


def uncompressed(layout, last_count):
    """A file with some line feeds among its pixels."""
    counts = np.full(SHAPE, last_count)
    counts[:20:4, 50] = 160 if layout == "packed" else 10
    return cwf_file(counts, None, layout)


each_plain_layout = pytest.mark.parametrize(
    "layout", ["packed", "flat", "ancillary", "cloud"]
)


@pytest.mark.parametrize("layout", ["packed", "flat", "delta"])
@pytest.mark.parametrize("filler", [b"\0", b"\x01\x07"])
def test_a_long_surplus_has_one_warning(layout, filler):
    with warnings_allowed() as caught:
        read(uncompressed(layout, 32) + filler * 5000, "avhrr")
    assert len(caught) == 1


@each_plain_layout
@pytest.mark.parametrize("last_count", [0, 32, 64])
def test_an_uncompressed_file_sent_as_text(save, layout, last_count):
    intact = uncompressed(layout, last_count)
    header, body = intact[:136], intact[136:]
    content = header.replace(b"\n", b"\r\n") + body.replace(b"\n", b"\r\n")
    assert f"{len(content) - len(intact)} more than its header" in complaint(content)
    with warnings_allowed():
        assert any(found.is_damage for found in sbigio.check(save(content, "a.cwf")))
        assert converted(converted(content, "fits"), "avhrr") == content


@each_plain_layout
@pytest.mark.parametrize(
    "surplus", [b"@", bytes(99) + b"\1", bytes(9000) + b"\1"], ids=len
)
def test_a_surplus_that_is_not_blank(layout, surplus):
    content = uncompressed(layout, 64) + surplus
    assert "pixels may be damaged" in complaint(content)
    with warnings_allowed():
        assert converted(converted(content, "fits"), "avhrr") == content


@each_plain_layout
@pytest.mark.parametrize(
    "padding", [b"", b"\0", b" " * 80, b"\x1a" + bytes(500)], ids=len
)
def test_blank_padding_is_no_damage(layout, padding):
    assert complaint(uncompressed(layout, 64) + padding) == ""
