"""The cache of compiled loops."""

import subprocess
import sys

LOOP = """
from napari_tvdeblur._compiled.jit import compiled
from sample.{} import {}

@compiled
def {}():
    return {}
"""
RUN = "from sample.outer import outer; print(outer(), sum(outer.stats.cache_hits.values()))"


def test_a_change_in_any_file_behind_a_loop_compiles_it_again(tmp_path):
    (package := tmp_path / "sample").mkdir()
    (package / "__init__.py").touch()
    (package / "outer.py").write_text(LOOP.format("inner", "inner", "outer", "inner()"))
    (package / "inner.py").write_text(LOOP.format("constants", "VALUE", "inner", "VALUE"))

    def value_and_cache_hits(constant):
        (package / "constants.py").write_text(f"VALUE = {constant}")
        return subprocess.check_output([sys.executable, "-B", "-c", RUN], cwd=tmp_path, text=True).split()

    assert [value_and_cache_hits(each) for each in (1, 1, 2)] == [["1", "0"], ["1", "1"], ["2", "0"]]
