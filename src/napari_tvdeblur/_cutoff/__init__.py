"""Finding a microscope's blur from where the spectrum of its image ends."""
