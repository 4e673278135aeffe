"""TIFF, with its OME and ImageJ flavours."""
