"""Finding the path of a camera that rolled, from the spectra of many windows."""
