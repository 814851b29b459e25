"""The pixels, masks and uncertainties are those of ccdproc.combine."""

import warnings

import ccdproc
import numpy as np
import pytest
from astropy.nddata import CCDData
from astropy.stats import biweight_location, mad_std
from astropy.utils import minversion
from hypothesis import given, settings
from hypothesis import strategies as st

import sbigio
from sbigio import FormatError, FormatWarning

GUIDE = {
    "sigma_clip": True,
    "sigma_clip_low_thresh": 5,
    "sigma_clip_high_thresh": 5,
    "sigma_clip_func": np.ma.median,
    "sigma_clip_dev_func": mad_std,
}


def images(cube, masks=None):
    masks = [None] * len(cube) if masks is None else masks
    return [CCDData(a, unit="adu", mask=m) for a, m in zip(cube, masks, strict=True)]


def make_cube(rng, count, kind, shape=(5, 31)):
    size = (count, *shape)
    if kind == "ties":
        return rng.integers(0, 4, size).astype(np.uint8)
    values = rng.normal(0, 30, size) + 900 * (rng.random(size) < 0.05)
    if kind in ("u2", ">u2", "i2", "i4"):
        offset = {"i2": 0, "i4": 2**25}.get(kind, 40000)
        return (values + offset).astype(kind)
    if kind == "nan":
        values[rng.random(size) < 0.2] = np.nan
        values[:, 0, 0] = np.nan
    if kind == "inf":
        values[rng.random(size) < 0.1] = np.inf
        values[rng.random(size) < 0.1] = -np.inf
    return values.astype("f8" if kind == "f8" else "f4")


def skipping_nan(options):
    """Give ccdproc the forms of its functions that one NaN does not put out."""
    names = {np.ma.mean: "mean", np.ma.median: "median", np.median: "median"}
    names |= {np.ma.std: "std", np.std: "std", mad_std: "mad_std"}
    defaults = {"sigma_clip_func": np.ma.mean, "sigma_clip_dev_func": np.ma.std}
    chosen = {key: options.get(key, default) for key, default in defaults.items()}
    return options | {key: names.get(f, f) for key, f in chosen.items()}


def assert_like_ccdproc(ccds, method, mem_limit=1e9, **options):
    has_masks = any(ccd.mask is not None for ccd in ccds) or "minmax_clip" in options
    if options.get("sigma_clip") and has_masks and not minversion(ccdproc, "2.4.3"):
        return  # no oracle: its sigma clipping forgets what was masked before
    is_finite = all(np.isfinite(ccd.data).all() for ccd in ccds)
    theirs = options if is_finite else skipping_nan(options)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        expected = ccdproc.combine([c.copy() for c in ccds], method=method, **theirs)
    ours = sbigio.combine(
        ccds, method, uncertainty=True, mem_limit=mem_limit, **options
    )
    assert ours.dtype == expected.dtype
    np.testing.assert_array_equal(ours.mask, expected.mask)
    np.testing.assert_allclose(ours.data, expected.data, 1e-12, 1e-10)
    finite = np.isfinite(expected.data)
    np.testing.assert_allclose(
        ours.uncertainty.array[finite], expected.uncertainty.array[finite], 1e-7, 1e-7
    )
    quick = sbigio.combine(ccds, method, mem_limit=mem_limit, **options)
    np.testing.assert_array_equal(quick.data, ours.data)


KINDS = ["ties", "u2", ">u2", "i2", "i4", "f4", "f8", "nan", "inf"]
# Not whole numbers, so that rounding never decides whether a value is rejected.
SIGMAS = st.sampled_from([0.913, 1.377, 2.519])
CLIPS = st.one_of(
    st.just({}),
    st.just(GUIDE),
    st.fixed_dictionaries(
        {
            "sigma_clip": st.just(True),
            "sigma_clip_low_thresh": SIGMAS,
            "sigma_clip_high_thresh": SIGMAS,
        },
        optional={
            "sigma_clip_func": st.sampled_from(
                ["mean", "median", np.ma.median, np.nanmedian, np.nanmean, np.median]
            ),
            "sigma_clip_dev_func": st.sampled_from(
                ["std", "mad_std", mad_std, np.std, np.nanstd]
            ),
        },
    ),
)


@settings(max_examples=60)
@given(
    seed=st.integers(0, 2**32),
    count=st.integers(1, 23),
    kind=st.sampled_from(KINDS),
    method=st.sampled_from(["average", "median", "sum"]),
    clip=CLIPS,
    has=st.sets(st.sampled_from(["mask", "scale", "range", "little memory"])),
)
def test_any_stack(each_codec, seed, count, kind, method, clip, has):
    rng = np.random.default_rng(seed)
    cube = make_cube(rng, count, kind)
    options = dict(clip)
    if "scale" in has:
        options["scale"] = rng.uniform(0.5, 2, count)
    if "range" in has:
        low, high = np.percentile(cube[np.isfinite(cube)], [10, 90])
        options |= {
            "minmax_clip": True,
            "minmax_clip_min": low,
            "minmax_clip_max": high,
        }
    masks = rng.random(cube.shape) < 0.3 if "mask" in has else None
    mem_limit = 60_000 if "little memory" in has else 1e9
    assert_like_ccdproc(images(cube, masks), method, mem_limit, **options)


@pytest.mark.parametrize("method", ["average", "median", "sum"])
@pytest.mark.parametrize(
    "options",
    [
        {"clip_extrema": True},
        {"clip_extrema": True, "nlow": None, "nhigh": 3},
        {"clip_extrema": True, "nlow": 4, "nhigh": 4},
        {"clip_extrema": True, "minmax_clip": True, "minmax_clip_max": 20, **GUIDE},
        {"sigma_clip": True},
        {"sigma_clip": True, "sigma_clip_low_thresh": None},
        {**GUIDE, "sigma_clip_func": biweight_location},
        {**GUIDE, "sigma_clip_dev_func": lambda a, axis: np.ptp(a, axis=axis) / 20},
        {"combine_uncertainty_function": np.nanvar},
        {"scale": lambda a: 1 / np.nanmax(a)},
    ],
)
@pytest.mark.parametrize("kind", ["f4", "nan"])
def test_options(method, options, kind):
    rng = np.random.default_rng(1)
    cube = make_cube(rng, 8, kind)
    assert_like_ccdproc(images(cube, rng.random(cube.shape) < 0.1), method, **options)


@pytest.mark.parametrize("method", ["average", "sum"])
@pytest.mark.parametrize("shape", [(6,), (6, 5, 31)])
def test_weights(method, shape):
    rng = np.random.default_rng(2)
    ccds = images(make_cube(rng, 6, "u2"))
    assert_like_ccdproc(ccds, method, weights=rng.uniform(1, 3, shape))


def test_a_masked_value_takes_its_weight_with_it():
    ccds = images(np.full((3, 1, 2), 10.0), [[[True, False]], None, None])
    assert sbigio.combine(ccds, weights=[4, 1, 1]).data.tolist() == [[10, 10]]


def test_a_pixel_whose_values_have_no_weight_is_masked():
    ccds = images(np.full((2, 1, 2), 10.0), [[[True, False]], None])
    master = sbigio.combine(ccds, weights=[1, 0])
    assert master.mask.tolist() == [[True, False]]
    assert master.data[0, 1] == 10


def test_dtype():
    ccds = images(np.array([[[1, 65535]], [[2, 65535]]], np.uint16))
    assert sbigio.combine(ccds, dtype="f4").dtype == np.float32
    assert sbigio.combine(ccds, dtype="u2").data.tolist() == [[1, 65535]]
    with pytest.raises(FormatError, match="cannot hold the result"):
        sbigio.combine(ccds, "sum", dtype="u2")


def test_flags_are_those_of_the_values_used():
    cube = np.array([[[1.0, 1, 1]], [[1, 99, np.nan]], [[1, 1, 1]]])
    ccds = images(cube, [[[True, False, False]], None, None])
    ccds[0].flags = np.full((1, 3), 1, np.int16)
    ccds[1].flags = np.full((1, 3), 256, np.uint16)
    master = sbigio.combine(ccds, minmax_clip=True, minmax_clip_max=50)
    assert master.flags.tolist() == [[256, 1, 1]]
    assert sbigio.combine(ccds[2:]).flags is None


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"sigma_clipp": True}, TypeError, "did you mean sigma_clip"),
        ({"apply_pedestal": True}, TypeError, "no file is read"),
        ({"method": "mode"}, ValueError, "method must be one of"),
        ({"scale": [1, 2]}, ValueError, "3 numbers"),
        ({"weights": [1, 2]}, ValueError, "weights must have the shape"),
        ({"mem_limit": 0}, ValueError, "mem_limit"),
        ({"dtype": complex}, ValueError, "dtype"),
        ({"clip_extrema": True, "nlow": -1}, ValueError, "negative"),
        ({"sigma_clip": True, "sigma_clip_func": "std"}, ValueError, "sigma_clip_func"),
        ({"sigma_clip_low_thresh": 2}, FormatWarning, "without sigma_clip=True"),
        ({"method": "median", "weights": [1, 2, 3]}, FormatWarning, "weights"),
        ({"scale": [1, np.nan, 1]}, FormatWarning, "scale of image 1"),
    ],
)
def test_mistaken_arguments(options, error, message):
    with pytest.raises(error, match=message):
        sbigio.combine(images(np.ones((3, 2, 2))), **options)
