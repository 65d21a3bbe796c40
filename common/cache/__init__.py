"""The cache: its keys, one checksummed HDF5 file per entry, and an index of input files."""
