"""`rx`: IQ samples in; counts and payload out."""
