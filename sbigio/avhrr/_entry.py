"""AVHRR CoastWatch, as a row of the table of formats."""

from sbigio._image.contract import COMMON_OPTIONS, Export, Format, Options
from sbigio._image.follow import add_rule
from sbigio.avhrr import _exports, _header, _look, _read, _slicing, _write

add_rule("CWPROD", _slicing.RULE)

_READING = (*COMMON_OPTIONS, "calibrate", "product", "salvage")

FORMAT = Format(
    name="avhrr",
    title="AVHRR CoastWatch",
    suffixes=(".cwf",),
    hint="an SSTMAP file needs product='sstmap'",
    identify=_header.identify,
    getheader=_read.getheader,
    read_hdulist=_read.read_hdulist,
    read_ccddata=_read.read_ccddata,
    write=_write.write,
    check=_read.check,
    derived=("CWSAT", "CWVAR", "OBJECT", "TELESCOP"),
    options=Options(
        read=_READING,
        open=_READING,
        header=("calibrate", "product"),
        write=("compression", "product", "variable", "lossy"),
    ),
    exports=(
        Export(
            name="netcdf",
            title="netCDF",
            suffixes=(".nc",),
            write=_exports.write_netcdf,
            verify=_exports.verify_netcdf,
        ),
        Export(
            name="geotiff",
            title="GeoTIFF",
            suffixes=(".tif", ".tiff"),
            write=_exports.write_geotiff,
            verify=_exports.verify_geotiff,
        ),
    ),
    marker="CWLAYOUT",
    look=_look.MapLook,
    summary_keywords={"projection": "CWPROJ"},
)
