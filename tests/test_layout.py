"""Imports go one way, the core stays light, and the wheel holds everything."""

import ast
import importlib
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import networkx as nx
import pytest

ROOT = Path(__file__).parents[1]
PACKAGES = (ROOT / "bookahead_gym", ROOT / "baselines" / "bookahead_baselines")

# What each part may import, beside itself and the private helpers at the top of bookahead_gym.
MAY_IMPORT = {
    "helpers": set(),
    "scenario": set(),
    "planning": set(),
    "importing": {"scenario"},
    "simulator": {"scenario", "planning"},
    "rendering": {"scenario", "planning", "simulator"},
    "envs": {"scenario", "planning", "simulator", "rendering"},
    "top": {"scenario"},
    "baselines": {"top", "scenario", "planning", "envs", "importing", "rendering"},
}
EXTRAS = "torch stable_baselines3 sb3_contrib polars shapely pettingzoo ray"


def part_of(module):
    package, _, rest = module.partition(".")
    if package == "bookahead_baselines":
        return "baselines"
    first = rest.partition(".")[0]
    return (
        "top"
        if first in ("", "__init__", "Scenario", "Trips", "__version__")
        else ("helpers" if first.startswith("_") or first == "support" else first)
    )


def import_graph(packages=PACKAGES):
    """An edge for every import, at the top of a file or not, with the names that it takes."""
    paths = {
        ".".join(path.relative_to(package.parent).with_suffix("").parts): path
        for package in packages
        for path in package.rglob("*.py")
    }
    paths = {module.removesuffix(".__init__"): path for module, path in paths.items()}
    graph = nx.MultiDiGraph()
    for own, path in paths.items():
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                assert not node.level, f"{path} has a relative import"
                for name in (f"{node.module}.{alias.name}" for alias in node.names):
                    graph.add_edge(own, name if name in paths else node.module, name=name)
            elif isinstance(node, ast.Import):
                for alias in node.names:
                    graph.add_edge(own, alias.name, name=alias.name)
    return graph


GRAPH = import_graph()
IMPORTS = list(GRAPH.edges(data="name"))


def circles(graph):
    return [sorted(group) for group in nx.strongly_connected_components(graph) if len(group) > 1]


def test_imports_go_one_way():
    found = {(part_of(own), part_of(n), own) for own, _, n in IMPORTS if n.startswith("bookahead")}
    assert ("envs", "simulator", "bookahead_gym.envs._stepper") in found
    assert [row for row in found if row[1] not in MAY_IMPORT[row[0]] | {row[0], "helpers"}] == []


def test_there_is_no_import_circle():
    assert circles(GRAPH) == []


def test_a_lazy_circle_is_found(tmp_path):
    (tmp_path / "a.py").write_text(f"from {tmp_path.name}.b import x")
    (tmp_path / "b.py").write_text(f"def f():\n    from {tmp_path.name} import a")
    assert circles(import_graph([tmp_path])) == [[f"{tmp_path.name}.a", f"{tmp_path.name}.b"]]


def test_only_one_folder_knows_numba():
    users = {own for own, module, _ in IMPORTS if module.startswith(("numba", "llvmlite"))}
    assert {own.rpartition("._")[0] or own for own in users} == {"bookahead_gym.support.jit"}


def test_the_baselines_import_only_public_names():
    taken = {
        (module, name)
        for own, module, name in IMPORTS
        if own.startswith("bookahead_baselines") and module.startswith("bookahead_gym")
        if not module.startswith("bookahead_gym.support")
    }
    assert ("bookahead_gym.envs", "bookahead_gym.envs.View") in taken
    for module, name in taken:
        public = [*importlib.import_module(module).__all__, "__version__"]
        assert "._" not in module and ".simulator" not in module, name  # noqa: PT018
        assert name == module or name.rpartition(".")[2] in public, name


def test_the_baselines_read_no_private_attribute_of_the_environments():
    def private(package, context):
        nodes = [
            n for path in package.rglob("*.py") for n in ast.walk(ast.parse(path.read_bytes()))
        ]
        own = [n for n in nodes if isinstance(n, ast.Attribute) and isinstance(n.ctx, context)]
        names = {n.attr for n in own} | {n.name for n in nodes if isinstance(n, ast.FunctionDef)}
        return {name for name in names if name.startswith("_") and not name.startswith("__")}

    core, baselines = PACKAGES
    assert "_stepper" in private(core, ast.Store)
    borrowed = private(baselines, ast.Load) - private(baselines, ast.Store)
    assert borrowed & private(core, ast.Store) == set()


def python(script, **options):
    return subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, **options)


def test_an_episode_loads_no_extra_and_no_plotting():
    result = python(f"""
import sys, gymnasium
env = gymnasium.make("bookahead_gym:BookAhead/Admission-v0", render_mode="rgb_array")
env.reset(seed=0)
env.step(1)
print([name for name in "{EXTRAS} matplotlib".split() if name in sys.modules])
""")
    assert result.stdout == "[]\n", result.stderr


def test_importing_changes_nothing_but_the_registry():
    result = python("""
import sys, warnings, gymnasium, networkx, numba, scipy.optimize, scipy.special, loky
state = lambda: repr((sys.meta_path, sys.excepthook, "BookAhead" in str(warnings.filters)))
before = state()
import bookahead_gym, bookahead_baselines.benchmark, bookahead_baselines.training
print(state() == before, [name for name in ("torch", "matplotlib") if name in sys.modules])
""")
    assert result.stdout == "True []\n", result.stderr


def without_extras(*arguments, **options):
    return python(
        f"""
import sys
sys.modules.update(dict.fromkeys("{EXTRAS}".split()))
sys.argv = ["bookahead", *{list(arguments)}]
import bookahead_gym
from bookahead_baselines.cli import main
print(bookahead_gym.__file__)
main()
""",
        **options,
    )


@pytest.mark.parametrize(
    ("arguments", "extra"),
    [
        (["train"], "train"),
        (["import", "trips.csv", "--out", "city"], "data"),
        (["benchmark", "--ray", "127.0.0.1:1"], "ray"),
    ],
)
def test_a_missing_extra_gives_its_install_command(tmp_path, arguments, extra):
    result = without_extras(*arguments, cwd=tmp_path)
    assert result.returncode == 2
    assert f'pip install ".[{extra}]"' in result.stderr
    assert "Traceback" not in result.stderr


def test_the_linear_search_needs_no_extra(tmp_path):
    result = without_extras(
        "train", "--scenario", "toy", "--algo", "linear", "--steps", "999", cwd=tmp_path
    )
    assert result.returncode == 0, result.stderr
    assert (tmp_path / "runs" / "policy" / "policy.npz").exists()


@pytest.mark.slow
def test_the_wheel_runs_the_benchmark_with_no_extra(tmp_path):
    pytest.importorskip("hatchling")
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(site := tmp_path / "site")
        names = wheel.namelist()
    assert {name.partition("/")[0] for name in names if "dist-info" not in name} == {
        p.name for p in PACKAGES
    }
    assert {f"{package.name}/py.typed" for package in PACKAGES} < set(names)
    for cached in (ROOT / "bookahead_gym").rglob("*.nb[ic]"):  # which saves compiling again
        (folder := site / cached.parent.relative_to(ROOT)).mkdir(exist_ok=True)
        shutil.copy(cached, folder)
        if (source := cached.parents[1] / f"{cached.name.partition('.')[0]}.py").exists():
            shutil.copystat(source, folder.parent / source.name)  # Numba checks its time
    environment = os.environ | {"PYTHONPATH": str(site)}
    result = without_extras(
        "benchmark", "--episodes", "2", "--jobs", "1", cwd=tmp_path, env=environment
    )
    assert result.returncode == 0, result.stderr
    assert result.stdout.startswith(str(site))
    assert " linear " in result.stdout
