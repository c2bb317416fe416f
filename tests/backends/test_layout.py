"""The rules that keep the built-in plugins honest, and the package whole."""

import ast
import collections
import graphlib
import subprocess
import sys
import tomllib
from pathlib import Path

import grimp

import workbench
from workbench import plugin

ROOT = Path(__file__).parents[2]


def imports(folder):
    """The file, the module and the imported name (or None) of every absolute import."""
    for path in sorted((ROOT / folder).rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((path.relative_to(ROOT), alias.name, None) for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and not node.level:
                yield from ((path.relative_to(ROOT), node.module, alias.name) for alias in node.names)


def test_the_core_never_imports_plugins():
    assert [each for each in imports("workbench") if each[1].split(".")[0] in ("plugins", "workbench_plugins")] == []


def test_plugins_import_only_what_is_public():
    public = {"workbench": [None, *workbench.__all__], "workbench.plugin": plugin.__all__}
    ours = [each for each in [*imports("plugins"), *imports("docs")] if each[1].startswith(("workbench", "plugins"))]
    assert ours
    assert [(path, module, name) for path, module, name in ours if name not in public.get(module, ())] == []


def test_only_the_overrides_know_hydra():
    users = {path for path, module, _ in imports("workbench") if module.split(".")[0] in ("hydra", "omegaconf")}
    assert users == {Path("workbench/interfaces/overrides.py")}


def test_pyproject_lists_every_package():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]
    found = {
        ".".join([package, *path.parent.relative_to(ROOT / folder).parts])
        for package, folder in settings["package-dir"].items()
        for path in (ROOT / folder).rglob("*.py")
    }
    assert set(settings["packages"]) == found


def test_help_and_the_plugin_module_import_nothing_heavy():
    script = """
import contextlib, io, sys
from workbench.cli import COMMANDS, main
for command in COMMANDS:
    with contextlib.suppress(SystemExit), contextlib.redirect_stdout(io.StringIO()):
        main([command, "--help"])
print(*{"numpy", "pandas", "sympy", "hydra"} & sys.modules.keys())
import workbench.plugin
print(*{"scipy.stats", "matplotlib", "xarray", "autograd", "hydra", "dask"} & sys.modules.keys())
"""
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout == "\n\n"


def test_no_file_and_no_package_lies_on_a_circle_of_imports():
    """Imports inside functions and for types count. import-linter holds the core's layers; this adds the plugins."""
    files = grimp.build_graph("workbench", "workbench_plugins", cache_dir=None)
    edges = {each: files.find_modules_directly_imported_by(each) for each in files.modules}
    packages = collections.defaultdict(set)
    for module, imported in edges.items():
        own, *others = (each if files.find_children(each) else each.rpartition(".")[0] for each in (module, *imported))
        packages[own] |= set(others) - {own}
    assert len(packages) > 30
    for graph in (edges, packages):
        graphlib.TopologicalSorter(graph).prepare()  # CycleError names the circle.


def test_a_plain_command_imports_no_library_that_it_can_do_without(tmp_path):
    program = f"""
import sys
from workbench.cli import main
words = "fit orange orange --unit Tree --time age --column X=circumference density=cfe -o".split()
main([*words, r"{tmp_path / "fit.nc"}"])
heavy = {{"pandas", "xarray", "hydra", "scipy.special", "pyarrow.compute", "jinja2", "matplotlib"}}
print("imported:", *heavy & sys.modules.keys())
"""
    printed = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout
    assert printed.splitlines()[-1] == "imported:"
