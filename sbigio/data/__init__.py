"""Small synthetic files, for the manual and for first steps."""

from pathlib import Path

__all__ = ["AVHRR_SST", "SBIG_IMAGE", "SER_VIDEO", "WFC3_IR_RAW", "WFC3_UVIS_FLT"]

_FOLDER = Path(__file__).parent

#: A star cluster, as a compressed SBIG Type 3 image.
SBIG_IMAGE = _FOLDER / "cluster.sbig"
#: Twelve Bayer frames of a banded planet, with a FireCapture-style sidecar.
SER_VIDEO = _FOLDER / "planet.ser"
#: Sea-surface temperature off an imaginary coast, on a Mercator grid.
AVHRR_SST = _FOLDER / "sst.cwf"
#: Four reads of a WFC3/IR ramp, with null ERR, DQ, SAMP and TIME.
WFC3_IR_RAW = _FOLDER / "ir_raw.fits"
#: Both chips of a calibrated WFC3/UVIS image.
WFC3_UVIS_FLT = _FOLDER / "uvis_flt.fits"
