"""What cards mean: values, dates, the standard, dialects and embedded bytes."""
