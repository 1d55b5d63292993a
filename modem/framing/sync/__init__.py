"""Finding and following frames in raw samples."""
