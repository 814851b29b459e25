"""Our CCDData, the contract of a format, and what readers and writers share."""
