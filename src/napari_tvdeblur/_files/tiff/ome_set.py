"""OME-TIFF images, whose planes and description may lie in several files."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from xml.etree import ElementTree as ET

import tifffile

from napari_tvdeblur._checks import RefusalError
from napari_tvdeblur._files.remembering import remembered
from napari_tvdeblur._files.tiff.array import TiffSource

_LINKS = "{*}Pixels/{*}TiffData/{*}UUID"


@dataclass(frozen=True)
class OmeSet:
    """`root` describes the whole set. `uuid` is what it calls the file at `path`, which may have been renamed."""

    path: Path
    root: ET.Element
    described_in: Path
    uuid: str | None

    @classmethod
    @remembered
    def of_companion(cls, path: Path) -> "OmeSet":
        return cls(path, ET.parse(path).getroot(), path, None)

    @classmethod
    @remembered
    def of_tiff(cls, path: Path, xml: str) -> "OmeSet | None":
        """None if the description is unusable or absent, so that only the file's own pages can be read."""
        try:
            root, described_in = ET.fromstring(xml), path
            uuid, pointer = root.get("UUID"), root.find("{*}BinaryOnly")
            if pointer is not None:
                described_in = path.parent / pointer.get("MetadataFile", "")
                root = ET.fromstring(_description(described_in))
        except (ET.ParseError, OSError, tifffile.TiffFileError):
            return None
        names = {link.text: link.get("FileName") for link in root.findall(f"{{*}}Image/{_LINKS}")}
        if uuid not in names:
            only = next(iter(names)) if len(names) == 1 else None
            uuid = next((key for key, name in names.items() if name == path.name), only)
        return cls(path, root, described_in, uuid)

    @cached_property
    def images(self) -> list[ET.Element]:
        """Those with planes in this file. A companion file holds none, and so stands for all."""
        stored = [image for image in self.root.findall("{*}Image") if image.find("{*}Pixels/{*}TiffData") is not None]
        return [image for image in stored if self.path in self._files_of(image)] or stored

    @cached_property
    def names(self) -> tuple[str | None, ...]:
        return tuple(each.get("Name") or each.get("ID") for each in self.images)

    @cached_property
    def files(self) -> tuple[Path, ...]:
        images = self.root.findall("{*}Image")
        return tuple(dict.fromkeys([self.described_in, *(path for each in images for path in self._files_of(each))]))

    def source(self, image: ET.Element) -> TiffSource:
        """tifffile is shown this image alone, so it can neither pick another nor open the files of all."""
        files = self._files_of(image)
        if absent := [path.name for path in files if not path.is_file()]:
            raise RefusalError(f"it is one of a set of files, and {', '.join(absent[:5])} must lie beside it")
        first = self.path if self.path in files else files[0]
        own = next((link.text for link in image.findall(_LINKS) if self._file(link) == first), None)
        alone = ET.Element(self.root.tag, {"UUID": own} if own else {})
        alone.extend([image, *self.root.findall("{*}StructuredAnnotations")])
        flags = {"omexml": ET.tostring(alone, "unicode"), "is_shaped": False, "is_mmstack": False}
        return TiffSource((first, *files), flags)

    def _files_of(self, image: ET.Element) -> list[Path]:
        return list(dict.fromkeys(map(self._file, image.findall(_LINKS)))) or [self.described_in]

    def _file(self, link: ET.Element) -> Path:
        name = link.get("FileName")
        return self.path if link.text == self.uuid or not name else self.path.parent / name


def promised_planes(image: ET.Element) -> int | None:
    """How many planes were stored, if the XML says. An acquisition may skip some, or be stopped early."""
    entries = image.findall("{*}Pixels/{*}TiffData")
    counts = [int(each.get("PlaneCount") or each.get("NumPlanes") or "IFD" in each.attrib) for each in entries]
    return sum(counts) if all(counts) else None


def _description(path: Path) -> str | bytes:
    if path.suffix.lower() in (".ome", ".xml"):
        return path.read_bytes()
    with tifffile.TiffFile(path) as file:
        return file.ome_metadata or ""
