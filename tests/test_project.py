"""The package's structure, and the examples in its docs."""

import ast
import inspect
import re
import shlex
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image
from skimage.data import astronaut

import napari_tvdeblur as tv
from benchmarks.blind import as_jpeg
from napari_tvdeblur._cli import main
from napari_tvdeblur._sample_data import stack_layers
from napari_tvdeblur._settings import OPTIONS
from napari_tvdeblur._solvers.priors import PRIORS
from tests.files.makers import write_czi

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "src" / "napari_tvdeblur"
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
TIERS = (
    "_version _docstrings _notes _checks _progress _threads _devices _machine _dataset psf _compiled _operators "
    "_solvers _settings _methods _measure _registration _texture _time _tile _weights _cutoff _blind _aberration "
    "_stacks _restoration _estimate _files _stages _pipeline _report _restore _sample_data _widgets _napari_io _cli"
)
# The lowest tier that may use each library.
LIBRARIES = {
    "dask": "_stacks",
    **dict.fromkeys(
        ["zarr", "tifffile", "PIL", "imagecodecs", "h5py", "mrcfile", "oiffile", "nd2", "liffile", "mrc"], "_files"
    ),
    **dict.fromkeys(["napari", "qtpy", "magicgui"], "_widgets"),
}


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


def test_imports_run_one_way():
    rank = {name: k for k, name in enumerate(TIERS.split())}
    for path in PACKAGE.rglob("*.py"):
        own = rank.get(path.relative_to(PACKAGE).parts[0].removesuffix(".py"), len(rank))
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                for top, second, *_ in (f"{prefix}{alias.name}.".split(".") for alias in node.names):
                    needed = second if top == "napari_tvdeblur" else LIBRARIES.get(top, "_version")
                    assert rank[needed] <= own, f"{path.name} imports {top}.{second}"


def test_no_modules_import_each_other_in_a_circle():
    needs = {}
    for path in PACKAGE.rglob("*.py"):
        if path.name != "__init__.py":
            name = ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)
            needs[name] = {
                node.module for node in ast.walk(ast.parse(path.read_text("utf-8"))) if isinstance(node, ast.ImportFrom)
            }
    assert set(TopologicalSorter(needs).static_order()) >= needs.keys()


@pytest.mark.parametrize(
    "code, absent",
    [
        ("import napari_tvdeblur as tv; tv.deblur, tv.load, tv.estimate_psf", {"napari", "qtpy", "numba", "torch"}),
        ("import napari_tvdeblur._cli.commands", {"napari", "qtpy", "numba", "torch"}),
        (
            "import napari_tvdeblur._widgets.adaptive, napari_tvdeblur._widgets.blind",
            {"napari_tvdeblur._compiled.jit", "torch"},
        ),
    ],
)
def test_heavy_libraries_load_only_when_needed(code, absent):
    loaded = subprocess.check_output([sys.executable, "-c", f"{code}; import sys; print(*sys.modules)"], text=True)
    assert not absent & set(loaded.split())


def test_the_reference_lists_exactly_the_public_names():
    text = "".join(page.read_text("utf-8") for page in PAGES)
    public = {*tv.__all__, *(f"psf.{name}" for name in tv.psf.__all__)} - {"psf", "__version__"}
    assert set(re.findall(r"`tv\.([\w.]+)", text)) == public
    assert [path.stem for path in PACKAGE.iterdir() if path.name[0] != "_" and path.suffix in ("", ".py")] == ["psf"]
    assert all(re.search(rf"`{name}`|{name}=", text) for name in OPTIONS)
    assert all(f"`{name}`" in (ROOT / "docs" / "choosing.md").read_text("utf-8") for name in PRIORS)


@pytest.mark.parametrize("function", [tv.denoise, tv.deblur, tv.deblur_frames, tv.richardson_lucy])
def test_options_are_keyword_only_with_the_declared_defaults(function):
    options = [each for each in inspect.signature(function).parameters.values() if each.default is not each.empty]
    assert all(each.kind is each.KEYWORD_ONLY for each in options)
    assert all(each.default == OPTIONS[each.name].default for each in options if each.name in OPTIONS)


def test_the_top_manifest_is_the_packages():
    assert (ROOT / "napari.yaml").read_text("utf-8") == (PACKAGE / "napari.yaml").read_text("utf-8")


@pytest.fixture
def examples_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Image.fromarray(as_jpeg(astronaut()[30:230, 130:330], tv.psf.motion(13, 40))).save("shaken.jpg", quality=95)
    cells = np.stack([pixels[8:16, 40:88, 40:88] for pixels, _, _ in stack_layers()[:2]])
    voxel = {"PhysicalSizeZ": 0.15, "PhysicalSizeY": 0.05, "PhysicalSizeX": 0.05}
    tifffile.imwrite("cells.ome.tif", cells, metadata={"axes": "CZYX", **voxel})
    write_czi(Path("cells.czi"), (({"Z": z}, plane) for z, plane in enumerate(cells[0])))
    Path("night").mkdir()
    for name in ("series.ome.tif", "night/a.ome.tif"):
        tifffile.imwrite(name, cells[0], metadata={"axes": "TYX"})
    Path("recipe.json").write_text(blocks(ROOT / "docs" / "reference.md", "json")[0])


@pytest.mark.filterwarnings("ignore:.*clipped")
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
def test_examples_run(examples_folder, page):
    for code in blocks(page, "python"):
        exec(code, names := {})
        assert np.isfinite(np.asarray(names["result"].image)).all()
    for line in "".join(blocks(page, "sh")).splitlines():
        if line.startswith("tvdeblur "):
            assert main(shlex.split(line, comments=True)[1:]) == 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#]+)", page.read_text("utf-8"))
    assert not [target for target in targets if not (page.parent / target).exists()]
