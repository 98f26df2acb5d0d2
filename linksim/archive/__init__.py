"""The HDF5 format."""
