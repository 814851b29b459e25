"""What the tests of archives share."""

import io
import shutil
import subprocess

import pytest
from astropy.io import fits

needs_fpack = pytest.mark.skipif(not shutil.which("fpack"), reason="needs fpack")


def fits_bytes(*hdus, **options):
    stream = io.BytesIO()
    fits.HDUList(list(hdus)).writeto(stream, **options)
    return stream.getvalue()


def fpack(path, *flags):
    subprocess.run(["fpack", *flags, path], check=True)
    return path.with_name(path.name + ".fz")


def funpack(path):
    plain = path.with_name("funpacked.fits")
    plain.unlink(missing_ok=True)
    subprocess.run(["funpack", "-O", plain, path], check=True)
    return plain


def stored_arrays(path):
    """Return the bytes of every HDU's data, as astropy finds them."""
    content, arrays = path.read_bytes(), []
    with fits.open(path, do_not_scale_image_data=True, memmap=False) as hdulist:
        for hdu in hdulist:
            if isinstance(hdu, fits.CompImageHDU):
                big_endian = hdu.data.dtype.newbyteorder(">")
                arrays.append(hdu.data.astype(big_endian).tobytes())
            elif hdu.size:
                start = hdu.fileinfo()["datLoc"]
                arrays.append(content[start : start + hdu.size])
    return arrays


def flipped(content, offset, bit=0x10):
    changed = bytearray(content)
    changed[offset] ^= bit
    return bytes(changed)
