"""The simulator as plain Python, and compiled with every index checked."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from bookahead_gym.support.jit import _compiler
from simulator.other_builds import episodes

TESTS = Path(__file__).parents[1]


# Numba looks for a folder for its cache while a function is being decorated.
WITH_NO_CACHE = """
from unittest import mock
with mock.patch("os.makedirs", side_effect=PermissionError("read-only")):
    import bookahead_gym.envs
"""


def run_in(build, function, first=""):
    """Return what the function gives in that build, and what the process wrote to stderr."""
    path = os.pathsep.join(filter(None, [str(TESTS), os.environ.get("PYTHONPATH")]))
    script = f"{first}\nimport json, simulator.other_builds as o; print(json.dumps(o.{function}()))"
    result = subprocess.run(
        [sys.executable, "-W", "error::RuntimeWarning", "-c", script],
        env=os.environ | {build: "1", "NUMBA_OPT": "0", "PYTHONPATH": path},  # 0 compiles sooner
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout), result.stderr


def test_plain_python_gives_the_compiled_result():
    found, _ = run_in("NUMBA_DISABLE_JIT", "episodes")
    for plain, compiled in zip(found, episodes(), strict=True):
        assert plain["metrics"] == compiled["metrics"]
        assert plain["metrics"]["requests"] > 0
        np.testing.assert_allclose(plain["seen"], compiled["seen"], atol=1e-5)
        np.testing.assert_allclose(plain["values"], compiled["values"])


@pytest.mark.slow
def test_it_compiles_with_no_cache_and_damaged_input_never_reaches_a_bad_index():
    """One process checks both, because each compilation takes most of a minute."""
    outcomes, said = run_in("NUMBA_BOUNDSCHECK", "damaged_input", first=WITH_NO_CACHE)
    assert said.count("compiling the simulator") == 1, said
    assert min(outcomes["refused"], outcomes["played"]) > 100


def test_the_caches_fingerprint_covers_the_limits(tmp_path, monkeypatch):
    (limits := tmp_path / "scenario" / "_limits.py").parent.mkdir()
    monkeypatch.setattr(_compiler, "_PACKAGE", tmp_path)
    found = set()
    for days in (7, 8):
        limits.write_text(f"MAX_DURATION = {days} * 24 * 3600")
        found.add(_compiler._fingerprint.__wrapped__())
    assert len(found) == 2
