"""Neither cache may ever give a wrong answer, whatever happens to the code or to its files."""

import importlib
import shutil
import subprocess
import sys
from collections import namedtuple
from pathlib import Path

import pytest

import hil
from hil.cache import threshold_cache
from hil.detectors.migration import kernels, path_sum, two_channels
from hil.detectors.migration.thresholds import NullModel
from hil.detectors.thresholds.tails import Estimate
from hil.simd import fingerprints

KERNEL = """
import cached_steps
from hil.simd.jit import entry_point

@entry_point
def kernel(x):
    return cached_steps.step(x)
"""
STEPS = """
from hil.simd.jit import compiled

GAIN, UNRELATED = 3, 0

@compiled
def step(x):
    return GAIN * x
"""


def flip(path, where):
    content = bytearray(path.read_bytes())
    content[int(where * (len(content) - 1))] ^= 1
    path.write_bytes(content)


DAMAGE = {
    "empty": lambda path: path.write_bytes(b""),
    "truncated": lambda path: path.write_bytes(path.read_bytes()[:-2]),
    "first bit": lambda path: flip(path, 0),
    "middle bit": lambda path: flip(path, 0.5),
    "last bit": lambda path: flip(path, 1),
}


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Imports a small kernel afresh. Gives its answer, and whether that came from the cache."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr("sys.dont_write_bytecode", True)
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "cached_kernel.py").write_text(KERNEL)

    def run(steps=STEPS, argument=2):
        (tmp_path / "cached_steps.py").write_text(steps)
        importlib.invalidate_caches()
        kernel = importlib.import_module("cached_kernel").kernel
        answer = kernel(argument)
        del sys.modules["cached_kernel"], sys.modules["cached_steps"]
        return answer, bool(kernel.stats.cache_hits)

    return run


def test_a_kernel_is_compiled_again_only_when_what_it_uses_changes(run):
    assert run() == (6, False)
    assert run(STEPS.replace("3, 0", "3, 1")) == (6, True)
    assert run(STEPS.replace("3, 0", "4, 0")) == (8, False)
    assert run(STEPS.replace("GAIN * x", "GAIN + x")) == (5, False)
    assert run() == (6, False)


def test_a_kernel_follows_the_order_of_a_named_tuples_fields(run):
    steps = STEPS.replace("GAIN * x", "x.a")
    for fields, a in ("a b", 1), ("b a", 2):
        assert run(steps, namedtuple("Pair", fields)(1, 2)) == (a, False)


@pytest.mark.parametrize(
    ("module", "used"), [("lanes", True), ("lane_types", True), ("singles", False)]
)
def test_a_kernel_depends_on_its_own_vector_types_alone(monkeypatch, module, used):
    before = fingerprints.of_kernel(kernels.run)
    monkeypatch.setitem(fingerprints._VECTOR_TYPES, f"hil.simd.{module}", "edited")
    assert (fingerprints.of_kernel(kernels.run) != before) == used


def test_the_path_cost_is_part_of_the_kernels_that_use_it(monkeypatch):
    def both():
        return [fingerprints.of_kernel(each) for each in (kernels.run, two_channels.run_along)]

    before = both()
    monkeypatch.setattr(path_sum, "PATH_COST", 2.5)
    assert [old == new for old, new in zip(before, both(), strict=True)] == [False, True]


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_kernel_is_rebuilt(run, tmp_path, damage):
    run()
    (entry,) = tmp_path.rglob("*.nbc")
    DAMAGE[damage](entry)
    assert [run(), run()] == [(6, False), (6, True)]


def test_a_kernel_runs_where_it_cannot_be_stored(run, tmp_path):
    run()
    (entry,) = tmp_path.rglob("*.nbc")
    entry.unlink()
    entry.mkdir()  # this stops even root
    assert [run(), run()] == [(6, False), (6, False)]
    assert list(entry.parent.iterdir()) == [entry]


@pytest.fixture
def entry(tmp_path, monkeypatch):
    monkeypatch.setenv("HIL_CACHE_DIR", str(tmp_path))
    threshold_cache.store("any/key: at all", Estimate(12.5, 12.0, 13.0))
    assert threshold_cache.load("any/key: at all") == (12.5, 12.0, 13.0)
    (path,) = (tmp_path / "thresholds").iterdir()
    return path


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_threshold_is_not_used(entry, damage):
    DAMAGE[damage](entry)
    assert threshold_cache.load("any/key: at all") is None


def test_a_threshold_is_cached_if_it_can_be(entry, monkeypatch):
    first = hil.threshold("gamf", 1, 2, 8, 0.3)
    with monkeypatch.context() as patch:
        patch.delattr(NullModel, "simulate")
        assert hil.threshold("GAMF", 1, 2, 8, 0.3) == first
    monkeypatch.setenv("HIL_CACHE_DIR", str(entry))  # a file, so nothing can be stored
    assert hil.threshold("gamf", 1, 2, 8, 0.3) == first


def test_a_threshold_does_not_outlive_its_code(entry, tmp_path):
    copy = tmp_path / "hil"
    shutil.copytree(Path(hil.__file__).parent, copy, ignore=shutil.ignore_patterns("__pycache__"))

    def found_after_editing(name):
        with (copy / name).open("a") as file:
            file.write("# edited\n")
        script = (
            "from hil.cache import threshold_cache; print(threshold_cache.load('any/key: at all'))"
        )
        return b"12.5" in subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path)

    assert found_after_editing("progress.py")
    assert not found_after_editing("detectors/migration/catalog.py")


def test_the_names_of_recorded_thresholds_stay_as_released():
    assert NullModel(8, 16, 12).key("m-tsa-1", 1e-3) == "84e0459067e11140d12f5876fff98516"
