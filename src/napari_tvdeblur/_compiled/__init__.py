"""What the compiled inner loops are written with. Importing any of it loads numba."""
