"""The papers that a methods paragraph cites."""

from typing import NamedTuple


class Paper(NamedTuple):
    authors: str
    year: int
    title: str
    journal: str

    @property
    def citation(self) -> str:
        first, *others = self.authors.split(", ")
        return f"{first} et al., {self.year}" if others[1:] else f"{' and '.join([first, *others])}, {self.year}"

    @property
    def reference(self) -> str:
        return f"{self.authors} ({self.year}). {self.title}. {self.journal}."


_TIP = "IEEE Transactions on Image Processing"
_JOSA = "Journal of the Optical Society of America"
_CVPR = "IEEE Conference on Computer Vision and Pattern Recognition"

PAPERS = {
    "tv": Paper("Rudin, Osher, Fatemi", 1992, "Nonlinear total variation based noise removal algorithms", "Physica D"),
    "hessian": Paper(
        "Lefkimmiatis, Bourquard, Unser",
        2012,
        "Hessian-based norm regularization for image restoration with biomedical applications",
        _TIP,
    ),
    "roughness": Paper(
        "Verveer, Jovin",
        1998,
        "Image restoration based on Good's roughness penalty with application to fluorescence microscopy",
        f"{_JOSA} A",
    ),
    "psi": Paper(
        "Madero-Orozco, Ruiz, Mateos, Molina, Katsaggelos",
        2013,
        "Image deblurring combining Poisson singular integral and total variation prior models",
        "European Signal Processing Conference",
    ),
    "bayes": Paper(
        "Oliveira, Bioucas-Dias, Figueiredo",
        2009,
        "Adaptive total variation image deblurring: a majorization-minimization approach",
        "Signal Processing",
    ),
    "richardson": Paper("Richardson", 1972, "Bayesian-based iterative method of image restoration", _JOSA),
    "lucy": Paper(
        "Lucy", 1974, "An iterative technique for the rectification of observed distributions", "Astronomical Journal"
    ),
    "optics": Paper(
        "Gibson, Lanni",
        1992,
        "Experimental test of an analytical model of aberration in an oil-immersion objective lens used in "
        "three-dimensional light microscopy",
        f"{_JOSA} A",
    ),
    "pupil": Paper(
        "Hanser, Gustafsson, Agard, Sedat",
        2004,
        "Phase-retrieved pupil functions in wide-field fluorescence microscopy",
        "Journal of Microscopy",
    ),
    "shake": Paper("Xu, Zheng, Jia", 2013, "Unnatural L0 sparse representation for natural image deblurring", _CVPR),
    "roll": Paper(
        "Whyte, Sivic, Zisserman, Ponce",
        2012,
        "Non-uniform deblurring for shaken images",
        "International Journal of Computer Vision",
    ),
    "texture": Paper(
        "Dabov, Foi, Katkovnik, Egiazarian",
        2007,
        "Image denoising by sparse 3-D transform-domain collaborative filtering",
        _TIP,
    ),
    "time": Paper(
        "Maggioni, Boracchi, Foi, Egiazarian",
        2012,
        "Video denoising, deblocking, and enhancement through separable 4-D nonlocal spatiotemporal transforms",
        _TIP,
    ),
    "frc": Paper(
        "Nieuwenhuizen, Lidke, Bates, Leyton Puig, Grünwald, Stallinga, Rieger",
        2013,
        "Measuring image resolution in optical nanoscopy",
        "Nature Methods",
    ),
    "copies": Paper(
        "Pang, Zheng, Quan, Ji",
        2021,
        "Recorrupted-to-recorrupted: unsupervised deep learning for image denoising",
        _CVPR,
    ),
}


def cited(*keys: str) -> str:
    return f"({'; '.join(PAPERS[key].citation for key in keys)})"


def references_in(paragraph: str) -> list[str]:
    return sorted(paper.reference for paper in PAPERS.values() if paper.citation in paragraph)
