"""The cache of kernels, on a copy of `runtime` with one kernel in it."""

import ctypes
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import stopbox

KERNEL = """
from stopbox.runtime.jit import kernel
from stopbox.runtime.rate import RATE

@kernel
def rate():
    return RATE
"""
SCRIPT = "from stopbox.runtime.user import rate; print(rate(), len(rate.stats.cache_misses))"
EDITED = """
import importlib, pathlib, numba, stopbox.runtime.user
from stopbox.runtime.jit import callback

source = '''
import numba
@numba.njit(cache=True)
def own(): return {0}
def step(): return {0}
'''
for value in (1.5, 22.5):
    pathlib.Path("mine.py").write_text(source.format(value))
    importlib.invalidate_caches()
    mine = importlib.reload(importlib.import_module("mine"))
    print(mine.own(), callback(mine.step, numba.float64()).ctypes())
print(type(mine.own._cache._impl.locator).__module__)
"""
PR_CAPBSET_DROP, CAP_DAC_OVERRIDE = 24, 1


@pytest.fixture
def folder(tmp_path, monkeypatch):
    for name in ("NUMBA_CACHE_LOCATOR_CLASSES", "NUMBA_CACHE_DIR", "XDG_CACHE_HOME"):
        monkeypatch.delenv(name, raising=False)
    folder = tmp_path / "stopbox" / "runtime"
    source = Path(stopbox.__file__).parent / "runtime"
    shutil.copytree(source, folder, ignore=shutil.ignore_patterns("__pycache__"))
    (tmp_path / "stopbox" / "__init__.py").touch()
    (folder / "user.py").write_text(KERNEL)
    (folder / "rate.py").write_text("RATE = 1.5")
    return folder


def obey_permissions():
    if os.getuid() == 0:
        assert ctypes.CDLL(None).prctl(PR_CAPBSET_DROP, CAP_DAC_OVERRIDE, 0, 0, 0) == 0


def start(folder, script=SCRIPT, **variables):
    return subprocess.Popen(
        [sys.executable, "-B", "-c", script],
        cwd=folder.parents[1],
        env=os.environ | {name: str(value) for name, value in variables.items()},
        stdout=subprocess.PIPE,
        text=True,
        preexec_fn=obey_permissions,
    )


def rate_and_compilations(process):
    return process.communicate()[0].split()


def test_one_process_compiles_and_a_change_to_an_import_compiles_again(folder):
    racing = [start(folder), start(folder)]
    assert sorted(map(rate_and_compilations, racing)) == [["1.5", "0"], ["1.5", "1"]]
    (folder / "rate.py").write_text("RATE = 2.5")
    assert rate_and_compilations(start(folder)) == ["2.5", "1"]


def test_a_module_imported_from_its_folder_is_part_of_the_stamp(folder):
    imported = KERNEL.replace(".rate import RATE", " import rate as rates")
    (folder / "user.py").write_text(imported.replace("RATE", "rates.RATE"))
    assert rate_and_compilations(start(folder)) == ["1.5", "1"]
    (folder / "rate.py").write_text("RATE = 2.5")
    assert rate_and_compilations(start(folder)) == ["2.5", "1"]


def test_a_users_function_keeps_numbas_cache_and_follows_its_edits(folder):
    printed = start(folder, EDITED).communicate()[0].split()
    assert printed == ["1.5", "1.5", "22.5", "22.5", "numba.core.caching"]


def test_a_read_only_install_and_home_read_what_is_there_and_keep_the_rest_in_tmp(folder, tmp_path):
    assert rate_and_compilations(start(folder)) == ["1.5", "1"]
    for each in (folder, folder / "__pycache__", *folder.glob("__pycache__/*")):
        each.chmod(0o555)
    (temporary := tmp_path / "tmp").mkdir()
    read_only = {"HOME": folder, "TMPDIR": temporary}
    assert rate_and_compilations(start(folder, **read_only)) == ["1.5", "0"]
    (folder / "rate.py").write_text("RATE = 2.5")
    assert rate_and_compilations(start(folder, **read_only)) == ["2.5", "1"]
    assert rate_and_compilations(start(folder, **read_only)) == ["2.5", "0"]
    [private] = temporary.iterdir()
    private.chmod(0o777)  # Anybody could have put code there now.
    assert rate_and_compilations(start(folder, **read_only)) == ["2.5", "1"]
