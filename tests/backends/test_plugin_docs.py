"""The code of docs/plugins.md runs as printed."""

import importlib
import re
import shlex
from pathlib import Path

import workbench as wb
from workbench.cli import main
from workbench.plugin import check_backend, terms

DOCS = Path(__file__).parents[2] / "docs"
PAGE = (DOCS / "plugins.md").read_text(encoding="utf-8")
DENSITY, ITS_TEST, OF_ARRAYS = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)


def test_the_tutorials_density_fits_and_passes_its_test(install, capsys):
    install("sdmem_theta", DENSITY)
    assert main(shlex.split(re.search(r"^sdmem (fit .*)", PAGE, re.MULTILINE)[1])) == 0
    assert "Density: theta" in capsys.readouterr().out
    install("its_test", ITS_TEST)
    importlib.import_module("its_test").test_keeps_the_contract()


def test_the_function_of_arrays_keeps_the_contract(install):
    install("of_arrays", OF_ARRAYS)
    check_backend(importlib.import_module("of_arrays").ArrayEuler)


def test_the_example_package_is_short_and_keeps_the_contract(install):
    source = (DOCS / "plugin-example/sdmem_shoji_ozaki.py").read_text()
    assert len(source.splitlines()) < 100
    install("example", source)
    check_backend(importlib.import_module("example").ShojiOzaki)


def test_the_page_names_every_hook_and_term():
    assert all(f"`register_{kind}`" in PAGE for kind in wb.plugins().kind)
    assert [name for name in terms.__all__ if not re.search(rf"`{name}\b", PAGE)] == []
