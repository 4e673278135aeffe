"""Small files in the microscope makers' formats, written from the formats' layouts."""

import json
import struct
from itertools import product
from xml.etree import ElementTree as ET

import h5py
import imagecodecs
import mrcfile
import numpy as np
import tifffile

CZI_XML = """<ImageDocument><Metadata><Information><Image><Dimensions><Channels>
<Channel Name="GFP"><AcquisitionMode>LaserScanningConfocalMicroscopy</AcquisitionMode><Color>#FF00FF33</Color>
<EmissionWavelength>510</EmissionWavelength><ExcitationWavelength>488</ExcitationWavelength>
<PinholeSizeAiry>1.2</PinholeSizeAiry></Channel>
<Channel Name="Light"><AcquisitionMode>WideField</AcquisitionMode><ContrastMethod>Phase</ContrastMethod></Channel>
</Channels><S><Scenes><Scene Index="0" Name="left/é"/><Scene Index="1" Name="right"/></Scenes></S></Dimensions></Image>
<Instrument><Objectives><Objective Id="1"><LensNA>1.2</LensNA><Immersion>Water</Immersion></Objective></Objectives>
</Instrument></Information><Scaling><Items><Distance Id="X"><Value>1E-07</Value></Distance>
<Distance Id="Y"><Value>1E-07</Value></Distance><Distance Id="Z"><Value>3E-07</Value></Distance></Items></Scaling>
</Metadata></ImageDocument>"""
GFP = {"kind": "confocal", "na": 1.2, "immersion_index": 1.333, "wavelength": 0.51, "excitation": 0.488, "pinhole": 1.2}


def counts(*shape, dtype=np.uint16):
    return np.random.default_rng(0).integers(0, np.iinfo(dtype).max, shape, dtype)


def _segment(name, body):
    return struct.pack("<16sqq", name, len(body), len(body)) + body


def _packed(pixels, compression):
    if compression == 4:
        return imagecodecs.jpegxr_encode(pixels, level=1.0)
    stored = np.ascontiguousarray(pixels[..., ::-1] if pixels.ndim == 3 else pixels).tobytes()
    if compression == 6:
        return bytes([3, 1, 1]) + imagecodecs.zstd_encode(stored[::2] + stored[1::2])
    return imagecodecs.zstd_encode(stored) if compression else stored


def write_czi(path, blocks, compression=0, xml=CZI_XML):
    """`blocks` are pairs of a place, such as ``{"C": 1, "X": 40}``, and pixels. ``shrunk`` makes a pyramid's level."""
    with path.open("wb") as file:
        file.seek(544)
        entries = []
        for place, pixels in blocks:
            kind = {(2, 1): 0, (2, 2): 1, (3, 1): 3, (3, 2): 4}[pixels.ndim, pixels.itemsize]
            sizes = {"X": pixels.shape[1], "Y": pixels.shape[0]} | dict.fromkeys("CZTSHM", 1)
            entry = struct.pack("<2siqiiBB4si", b"DV", kind, file.tell(), 0, compression, 0, 0, b"", len(sizes))
            for axis, n in sizes.items():
                covered = n * place.get("shrunk", 1) if axis in "YX" else n
                entry += struct.pack("<4siifi", axis.encode(), place.get(axis, 0), covered, 0, n)
            entries.append(entry)
            data = _packed(pixels, compression)
            tags = f"<FocusPosition>{place['focus']:+017.4f}</FocusPosition>".encode() if "focus" in place else b"<a>"
            header = (struct.pack("<iiq", len(tags), 0, len(data)) + entry).ljust(256, b"\0")
            file.write(_segment(b"ZISRAWSUBBLOCK", header + tags + data))
        metadata = file.tell()
        file.write(_segment(b"ZISRAWMETADATA", struct.pack("<ii248x", len(xml.encode()), 0) + xml.encode()))
        directory = file.tell()
        file.write(_segment(b"ZISRAWDIRECTORY", struct.pack("<i124x", len(entries)) + b"".join(entries)))
        file.seek(0)
        header = struct.pack("<iiii16s16siqqiq", 1, 0, 0, 0, b"", b"", 0, directory, metadata, 0, 0)
        file.write(_segment(b"ZISRAWFILE", header.ljust(512, b"\0")))
    return path


def write_scenes(path, pixels, compression=0):
    """From an array with the axes scene, C, Z, Y and X."""
    planes = ((dict(zip("SCZ", index, strict=True)), pixels[index]) for index in np.ndindex(pixels.shape[:3]))
    return write_czi(path, planes, compression)


LIF_SETTINGS = """<Attachment Name="HardwareSetting">
<ATLConfocalSettingDefinition NumericalAperture="1.4" RefractionIndex="1.518" PinholeAiry="1"><Spectro>
<MultiBand Channel="1" LeftWorld="560" RightWorld="600" DyeName="Leica/TRITC"/></Spectro><AotfList><Aotf>
<LaserLineSetting LaserLine="488" IntensityDev="2"/><LaserLineSetting LaserLine="552" IntensityDev="5"/>
<LaserLineSetting LaserLine="561" IntensityDev="0"/></Aotf></AotfList><DetectorList>
<Detector Name="HyD 1" Channel="1" IsActive="1"/><Detector Name="HyD 2" Channel="2" IsActive="0"/>
<Detector Name="PMT Trans" Channel="100" IsActive="1"/></DetectorList></ATLConfocalSettingDefinition></Attachment>"""


def write_lif(path, pixels, axes, name="cells"):
    """M is a tile, and S are the colours, which are stored with blue first."""
    stored = np.ascontiguousarray(pixels[..., ::-1] if "S" in axes else pixels)
    root = ET.Element("LMSDataContainerHeader", Version="2")
    children = ET.SubElement(ET.SubElement(root, "Element", Name="project"), "Children")
    element = ET.SubElement(children, "Element", Name=name, UniqueID="1")
    image = ET.SubElement(ET.SubElement(element, "Data"), "Image")
    description = ET.SubElement(image, "ImageDescription")
    channels, dimensions = (ET.SubElement(description, tag) for tag in ("Channels", "Dimensions"))
    for axis, n, stride in zip(axes, stored.shape, stored.strides, strict=True):
        for k in range(n if axis in "CS" else 0):
            told = {
                "ChannelTag": 3 - k if axis == "S" else 0,
                "BytesInc": k * stride,
                "Resolution": 8 * stored.itemsize,
            }
            ET.SubElement(channels, "ChannelDescription", {key: str(each) for key, each in told.items()}, LUTName="Red")
        if axis not in "CS":
            told = {"DimID": " XYZT     M".index(axis), "NumberOfElements": n, "BytesInc": stride}
            told["Length"] = (n - 1) * (-3e-7 if axis == "Z" else 1e-7)
            ET.SubElement(dimensions, "DimensionDescription", {key: str(each) for key, each in told.items()}, Unit="m")
    image.append(ET.fromstring(LIF_SETTINGS))
    ET.SubElement(element, "Memory", Size=str(stored.nbytes), MemoryBlockID="B")
    xml = ET.tostring(root, "unicode").encode("utf-16-le")
    header = struct.pack("<IIBI", 0x70, len(xml) + 5, 0x2A, len(xml) // 2) + xml
    block = struct.pack("<IIBQBI", 0x70, 16, 0x2A, stored.nbytes, 0x2A, 1) + "B".encode("utf-16-le")
    path.write_bytes(header + block + stored.tobytes())
    return path


def write_dv(path, pixels, order="<", title=b""):
    """From an array with the axes T, Z and C of a file that interleaves its channels."""
    header, (times, depth, channels, height, width) = bytearray(1024), pixels.shape
    struct.pack_into(f"{order}4i", header, 0, width, height, times * depth * channels, 6)
    struct.pack_into(f"{order}3f", header, 40, 0.1, 0.1, 0.3)
    for offset, values in {96: [-16224], 162: [10003], 180: [times, 1], 196: [channels, 525, -50]}.items():
        struct.pack_into(f"{order}{len(values)}h", header, offset, *values)
    header[224 : 224 + len(title)] = title
    path.write_bytes(header + pixels.astype(f"{order}u2").tobytes())
    return path


def write_ome(path, pixels, channels, objective='LensNA="1.4" Immersion="Oil"', step=0.3):
    """CZYX pixels, with the attributes of each Channel element."""
    sizes = " ".join(f'Size{axis}="{n}"' for axis, n in zip("CZYX", pixels.shape, strict=True))
    xml = f"""<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06"><Instrument ID="Instrument:0">
    <Objective ID="Objective:0" LensNA="0.3"/><Objective ID="Objective:1" {objective}/></Instrument>
    <Image ID="Image:0"><ObjectiveSettings ID="Objective:1"/><Pixels DimensionOrder="XYZCT" Type="uint16" {sizes}
    SizeT="1" PhysicalSizeX="0.1" PhysicalSizeY="0.1" PhysicalSizeZ="{step}">
    {"".join(f"<Channel {each}/>" for each in channels)}<TiffData/></Pixels></Image></OME>"""
    tifffile.imwrite(path, pixels, description=xml, metadata=None, photometric="minisblack")
    return path


def write_lsm(path, pixels):
    """From an array with the axes position, Z, C, Y and X."""
    info = np.zeros(1, tifffile.TIFF.CZ_LSMINFO)
    sizes = dict(zip(("P", "Z", "Channels", "Y", "X"), pixels.shape, strict=True)) | {"Time": 1, "M": 1}
    told = {f"Dimension{axis}": n for axis, n in sizes.items()} | {
        "MagicNumber": 67127628,
        "StructureSize": info.nbytes,
    }
    for name, value in (told | {"VoxelSizeX": 1e-7, "VoxelSizeY": 1e-7, "VoxelSizeZ": 3e-7}).items():
        info[name] = value
    tags, options = [(34412, "B", info.nbytes, info.tobytes(), True)], {"planarconfig": "separate", "metadata": None}
    with tifffile.TiffWriter(path) as file:
        for k, page in enumerate(pixels.reshape(-1, *pixels.shape[2:])):
            file.write(page, photometric="minisblack", extratags=tags * (k == 0), **options)
            file.write(np.zeros((3, 4, 4), np.uint8), photometric="rgb", subfiletype=1, **options)
    return path


def write_mrc(path, pixels):
    with mrcfile.new(path, pixels, overwrite=True) as file:
        file.voxel_size = (10, 20, 30)
    return path


def write_imaris(path, pixels, image=(), channel=(), **storage):
    """CZYX pixels, padded as Imaris does. `image` and `channel` are further attributes."""

    def describe(group, told):
        group.attrs.update({key: np.frombuffer(str(value).encode(), "S1") for key, value in told.items()})

    with h5py.File(path, "w") as file:
        for k, volume in enumerate(pixels):
            group = file.create_group(f"DataSet/ResolutionLevel 0/TimePoint 0/Channel {k}")
            group.create_dataset("Data", data=np.pad(volume, (0, 3)), **storage)
            describe(group, {f"ImageSize{axis}": n for axis, n in zip("ZYX", volume.shape, strict=True)})
            told = {"Name": f"é{k}", "LSMEmissionWavelength": "520 nm"}
            describe(file.create_group(f"DataSetInfo/Channel {k}"), told | dict(channel))
        told = {"ExtMax0": 0.7, "ExtMax1": 0.5, "ExtMax2": 0.9, "NumericalAperture": 1.4}
        describe(file.create_group("DataSetInfo/Image"), told | dict(image))
    return path


def write_oif(path, pixels, lens="UPLSAPO 60X O", excitation=0):
    """CZYX pixels, whose second channel is transmitted light."""

    def settings(path, text):
        path.write_bytes(text.replace("; ", "\r\n").encode("utf-16"))

    (folder := path.with_name(f"{path.name}.files")).mkdir()
    for c, z in np.ndindex(pixels.shape[:2]):
        tifffile.imwrite(folder / f"s_C{c + 1:03}Z{z + 1:03}.tif", pixels[c, z])
        settings(
            folder / f"s_C{c + 1:03}Z{z + 1:03}.pty",
            f'[Acquisition Parameters Common]; ObjectiveLens NAValue=1.35; ObjectiveLens Name="{lens}"',
        )
    tifffile.imwrite(folder / "s_C001-R001.tif", counts(9, 9))
    settings(
        path,
        '[ProfileSaveInfo]; Name="a"; Version="2.0.0.0"; [Channel 1 Parameters]; DyeName="EGFP"; '
        f'EmissionWavelength=510; ExcitationWavelength={excitation}; [Channel 2 Parameters]; CH Name="TD1"; '
        f'[Axis 2 Parameters Common]; AxisCode="C"; MaxSize={len(pixels)}; [Axis 3 Parameters Common]; AxisCode="Z"; '
        f'MaxSize={pixels.shape[1]}; StartPosition=100; EndPosition={300 * pixels.shape[1] - 200}; UnitName="nm"',
    )
    return path


def write_fits(path, *units):
    """Each unit is an array in its stored type, or None, with further cards."""
    with path.open("wb") as file:
        for k, (pixels, cards) in enumerate(units):
            pixels = np.zeros((), "u1") if pixels is None else pixels
            told = {"XTENSION": "'IMAGE   '"} if k else {"SIMPLE": "T"}
            told |= {"BITPIX": (-8 if pixels.dtype.kind == "f" else 8) * pixels.itemsize, "NAXIS": pixels.ndim}
            told |= {f"NAXIS{axis}": n for axis, n in enumerate(pixels.shape[::-1], 1)}
            told |= ({"PCOUNT": 0, "GCOUNT": 1} if k else {}) | cards
            text = "".join(f"{key:8}= {value!s:>20} / a comment".ljust(80) for key, value in told.items()) + "END"
            stored = pixels.astype(pixels.dtype.newbyteorder(">")).tobytes() if pixels.ndim else b""
            file.write(text.encode().ljust(2880) + stored + bytes(-len(stored) % 2880))
    return path


def write_zarr_plate(folder, wells, fields, pixels):
    """Each field has the same plane. It is written without zarr, which would take long for thousands."""

    def group(path, **attributes):
        path.mkdir(parents=True)
        (path / ".zgroup").write_text('{"zarr_format": 2}')
        (path / ".zattrs").write_text(json.dumps(attributes))

    group(folder, plate={"wells": [{"path": f"{well[0]}/{well[1:]}"} for well in wells]})
    array = {"zarr_format": 2, "shape": pixels.shape, "chunks": pixels.shape, "dtype": pixels.dtype.str, "order": "C"}
    for well in (folder / each[0] / each[1:] for each in wells):
        group(well, well={"images": [{"path": str(k)} for k in range(fields)]})
        for field in (well / str(k) for k in range(fields)):
            group(field, multiscales=[{"axes": ["y", "x"], "datasets": [{"path": "0"}]}])
            (field / "0").mkdir()
            (field / "0/.zarray").write_text(json.dumps(array | {"compressor": None, "filters": None, "fill_value": 0}))
            (field / "0/0.0").write_bytes(pixels.tobytes())
    return folder


def write_folder_plate(folder, wells, fields, pixels):
    folder.mkdir()
    for well, field in product(wells, range(fields)):
        tifffile.imwrite(folder / f"plate_{well}_s{field + 1}_w1.tif", pixels)
    return folder


def well_names(count):
    return [f"{'ABCDEFGHIJKLMNOP'[k // 24]}{k % 24 + 1:02}" for k in range(count)]
