"""zak dataset: frames with their true channels, in HDF5."""
