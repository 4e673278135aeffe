"""OME-Zarr, the next-generation file format."""
