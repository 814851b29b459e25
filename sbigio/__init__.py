"""SBIG Type 3, SER, AVHRR CoastWatch and HST WFC3 files for astropy."""
