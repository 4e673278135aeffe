"""What to do about a file that we cannot read, by the kind of file that it is."""

from pathlib import Path

FORMATS = "OME-Zarr, TIFF, CZI, ND2, LIF, LSM, DeltaVision, Olympus, Imaris, MRC, PNG, JPEG or another picture"
_ADVICE = {
    "3fr arw cr2 cr3 crw dng nef nrw orf pef raf raw rw2 srw x3f": (
        "It is a camera's raw file. Develop it to a 16-bit TIFF with no sharpening or noise reduction, for instance in "
        "darktable or RawTherapee."
    ),
    "avi m4v mkv mov mp4 mpeg mpg webm wmv": (
        "It is a video. Write its frames to a folder, as with ffmpeg -i VIDEO frames/t%05d.png, and open that folder."
    ),
    "ai doc docx eps pdf ppt pptx ps svg": "It is a document. Export the picture in it as PNG or TIFF.",
    "exr hdr jxl kra xcf": "Export it as a 16-bit TIFF or a PNG from the program that made it.",
    "h5 hdf hdf5 mat npy npz": "Read the array in Python, and pass it to restore with its axes.",
    "7z gz rar tar zip": "It is an archive. Unpack it first.",
}
_FOR_MICROSCOPES = (
    "Convert it to OME-TIFF or OME-Zarr: in Fiji with Plugins > Bio-Formats > Bio-Formats Exporter, or with "
    "the command bfconvert or bioformats2raw."
)


def unsupported(path: Path) -> str:
    fitting = (advice for endings, advice in _ADVICE.items() if path.suffix.lower()[1:] in endings.split())
    return f"{path} has no supported ending ({FORMATS}). {next(fitting, _FOR_MICROSCOPES)}"
