"""Finding how far images lie apart, and moving them by less than a voxel."""
