"""Check a FITS file's checksums and cards."""

from collections.abc import Iterator
from typing import Any

from astropy.io import fits

from sbigio import sbfitsext
from sbigio._base.errors import Finding
from sbigio._base.source import Source
from sbigio._fitstools.cards import keywords_of
from sbigio._fitstools.dialects import is_amateur
from sbigio._fitstools.scan import fits_errors
from sbigio._formatkit.plain_fits.read import for_astropy, getheader, read_hdulist
from sbigio._formatkit.plain_fits.to_ccddata import read_ccddata


def check(source: Source, **options: Any) -> list[Finding]:
    """Verify the checksums, and the header if it is of the SBFITSEXT family."""
    findings = list(check_hdus(source))
    header = read_ccddata(source, **options).meta if options else getheader(source)
    if is_amateur(keywords_of(header)):
        findings += sbfitsext.check(header)
    return findings


def check_hdus(source: Source) -> Iterator[Finding]:
    """Report each HDU that fails its checksum, or has a card that cannot be read."""
    read_hdulist(source).close()
    # On the file as it is: a checksum is that of the null, not of its expansion.
    with fits_errors(), fits.open(for_astropy(source)) as hdulist:
        for hdu in hdulist:
            if 0 in (hdu.verify_checksum(), hdu.verify_datasum()):
                yield Finding(f"{hdu.name},{hdu.ver}", "error", "fails its checksum")
            for card in hdu.header.cards:
                try:
                    _ = card.value
                except fits.VerifyError:
                    yield Finding(
                        card.keyword, "error", f"cannot be read, in {hdu.name}"
                    )
