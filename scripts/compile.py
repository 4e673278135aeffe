"""Compile the usual inner loops into numba's cache."""

from scipy.ndimage import gaussian_filter
from skimage.data import astronaut

import napari_tvdeblur as tv

photo = astronaut()[:64, :64]
for psf in (None, tv.psf.gaussian(1)):
    tv.restore(photo, psf)
tv.restore(photo, None, axes="YXT")
tv.denoise(photo[..., 0], noise="poisson", prior="roughness", weight=1)
tv.estimate_blur(gaussian_filter(photo[..., 0], 2))
