"""What a format is built from: its contract, and the steps that all share."""
