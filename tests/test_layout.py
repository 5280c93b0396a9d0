"""Imports go one way, the core stays light, and the wheel holds everything."""

import ast
import os
import subprocess
import sys
import zipfile
from pathlib import Path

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
    "envs": {"scenario", "planning", "simulator"},
    "rendering": {"scenario", "planning", "envs"},
    "top": {"scenario"},
    "baselines": {"top", "scenario", "planning", "envs", "importing", "rendering"},
}
# An environment fetches its renderer when it is first asked for a frame.
LAZY = {("envs", "rendering")}
EXTRAS = "torch stable_baselines3 sb3_contrib polars shapely pettingzoo ray"


def part_of(module):
    package, _, rest = module.partition(".")
    if package == "bookahead_baselines":
        return "baselines"
    first = rest.partition(".")[0]
    return (
        "top"
        if first in ("", "__init__", "Scenario", "Trips", "__version__")
        else ("helpers" if first.startswith("_") else first)
    )


def imports(path):
    tree = ast.parse(path.read_text(encoding="utf-8"))
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from ((f"{node.module}.{name.name}", node in tree.body) for name in node.names)
        elif isinstance(node, ast.Import):
            yield from ((name.name, node in tree.body) for name in node.names)


def test_imports_go_one_way():
    found = set()
    for package in PACKAGES:
        for path in package.rglob("*.py"):
            own = part_of(".".join(path.relative_to(package.parent).with_suffix("").parts))
            for module, at_top in imports(path):
                if module.startswith("bookahead") and (
                    at_top or (own, part_of(module)) not in LAZY
                ):
                    found.add((own, part_of(module), path.name))
    assert ("envs", "simulator", "_stepper.py") in found
    assert [row for row in found if row[1] not in MAY_IMPORT[row[0]] | {row[0], "helpers"}] == []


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


@pytest.mark.slow
def test_the_wheel_runs_the_whole_ladder_with_no_extra(tmp_path):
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
    environment = os.environ | {"PYTHONPATH": str(site)}
    result = without_extras(
        "benchmark", "--episodes", "2", "--jobs", "1", cwd=tmp_path, env=environment
    )
    assert result.returncode == 0, result.stderr
    assert result.stdout.startswith(str(site))
    assert " ppo " in result.stdout
