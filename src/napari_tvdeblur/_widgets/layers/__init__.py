"""Reading images out of layers, and showing results, kernels and spectra as layers."""
