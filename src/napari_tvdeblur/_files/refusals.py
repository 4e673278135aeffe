"""What to say about a file that we cannot read."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from PIL.Image import DecompressionBombError

from napari_tvdeblur._checks import RefusalError

FORMATS = "OME-Zarr, TIFF, CZI, ND2, LIF, LSM, DeltaVision, Olympus, Imaris, MRC, FITS, PNG, JPEG or another picture"
_ADVICE = {
    "3fr arw cr2 cr3 crw dng nef nrw orf pef raf raw rw2 srw x3f": (
        "It is a camera's raw file. Develop it to a 16-bit TIFF with no sharpening or noise reduction, for instance in "
        "darktable or RawTherapee."
    ),
    "avi m4v mkv mov mp4 mpeg mpg webm wmv": (
        "It is a video. Write its frames to a folder, as with ffmpeg -i VIDEO frames/t%05d.png, and open that folder."
    ),
    "ai doc docx eps pdf ppt pptx ps svg": "It is a document. Export the picture in it as PNG or TIFF.",
    "exr hdr iim jxl kra pcd xcf": "Export it as a 16-bit TIFF or a PNG from the program that made it.",
    "h5 hdf hdf5 mat npy npz": "Read the array in Python, and pass it to restore with its axes.",
    "fz": "It is a compressed FITS file. Unpack it with funpack.",
    "7z gz rar tar zip": "It is an archive. Unpack it first.",
}
_FOR_MICROSCOPES = (
    "Convert it to OME-TIFF or OME-Zarr: in Fiji with Plugins > Bio-Formats > Bio-Formats Exporter, or with "
    "the command bfconvert or bioformats2raw."
)


def unsupported(path: Path) -> str:
    fitting = (advice for endings, advice in _ADVICE.items() if path.suffix.lower()[1:] in endings.split())
    return f"{path} has no supported ending ({FORMATS}). {next(fitting, _FOR_MICROSCOPES)}"


class UnreadableError(ValueError):
    """It names the file and the cause."""


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Decoders raise anything on a damaged file. Within this block, it becomes an error that names the file."""
    try:
        yield
    except UnreadableError:
        raise
    except (RefusalError, FileNotFoundError, PermissionError, DecompressionBombError) as error:
        raise UnreadableError(f"Cannot read {path}: {str(error).rstrip('.')}.") from error
    except MemoryError as error:
        raise UnreadableError(f"Cannot read {path}: there is too little memory, or it is damaged.") from error
    except Exception as error:
        cause = str(error) or type(error).__name__
        raise UnreadableError(f"Cannot read {path}, which may be truncated or damaged: {cause}") from error
