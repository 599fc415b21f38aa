"""HDF5 recordings, and the way in and out for other formats."""
