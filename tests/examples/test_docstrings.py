"""The main public functions and classes have examples, and their output is real."""

import doctest
import inspect

import pytest
from astropy.nddata.bitmask import BitFlagNameMap
from astropy.utils import iers

import sbigio
from sbigio._dispatch import FORMATS

#: The optional packages that examples need.
NEEDS = {
    "sbigio.avhrr.open_scenes": ["dask.array", "pyproj", "xarray"],
    "sbigio.preview": ["matplotlib"],
    "sbigio.to_dask": ["dask.array"],
}
#: The formats that have a sample.
SAMPLED = ["avhrr", "sbig", "ser", "wfc3"]


def public(module):
    """Yield the names and the values of what is public, methods included."""
    yield module.__name__, module
    for member in getattr(module, "__all__", []):
        name, value = f"{module.__name__}.{member}", getattr(module, member)
        if inspect.ismodule(value):
            yield from public(value)
        elif callable(value):
            yield name, value
            for method, function in vars(value).items():
                if inspect.isfunction(function) and not method.startswith("_"):
                    yield f"{name}.{method}", function


def is_main(value):
    """Leave out methods, and the classes that only hold values."""
    if inspect.isclass(value):
        return not issubclass(value, tuple | Exception | BitFlagNameMap)
    return inspect.isfunction(value) and "." not in value.__qualname__


# doctest's own finder would pass over what is defined in a private module.
DOCUMENTED = dict(public(sbigio))
DOCUMENTED |= {f"read-{name}": FORMATS[name].read_ccddata for name in SAMPLED}
EXAMPLES = {
    name: value.__doc__
    for name, value in DOCUMENTED.items()
    if ">>>" in (value.__doc__ or "")
}


def failures(docstring, name):
    """Run a docstring with nothing imported, and return doctest's complaints."""
    test = doctest.DocTestParser().get_doctest(docstring, {}, name, None, 0)
    complaints = []
    doctest.DocTestRunner(verbose=False).run(test, out=complaints.append)
    return "".join(complaints)


def test_each_main_function_and_class_has_an_example():
    main = {name for name, value in DOCUMENTED.items() if is_main(value)}
    # What it returns depends on the machine.
    assert main - EXAMPLES.keys() == {"sbigio.active_codec"}


@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_gives_the_output_that_it_shows(name, tmp_path, monkeypatch):
    for package in NEEDS.get(name, []):
        pytest.importorskip(package)
    monkeypatch.chdir(tmp_path)
    assert "+SKIP" not in EXAMPLES[name]
    with iers.conf.set_temp("auto_download", False):
        complaints = failures(EXAMPLES[name], name)
    assert not complaints, complaints


def test_a_wrong_output_is_noticed():
    wrong = sbigio.identify.__doc__.replace("'avhrr'", "'ser'")
    assert "Got:\n    'avhrr'" in failures(wrong, "identify")
