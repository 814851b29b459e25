"""The text file of settings that a capture program leaves beside a video."""
