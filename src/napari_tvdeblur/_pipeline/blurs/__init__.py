"""From a given PSF, from optics or from the image itself to the model of its blur."""
