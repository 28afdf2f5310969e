"""The user's files and process are left as they were, and a strange process still gets its fit."""

import io
import os
import shutil
import stat
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest

import bayescorr as bc
from tests.cases import fits_for, model_for, python


def study(path):
    return bc.power_study(60, [0.2, 0.5], n_sim=20, seed=1, n_jobs=1, checkpoint=path)


WRITERS = {"save": lambda path: fits_for()[0].save(path), "report": lambda path: bc.report(path, fits_for()[0])}


def test_a_checkpoint_in_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    for content in ("a shopping list", "two\nlines\n", '{"some": "json"}\n'):
        (tmp_path / "mine").write_text(content)
        with pytest.raises(bc.BayescorrError, match="checkpoint"):
            study("~/mine")
        assert (tmp_path / "mine").read_text() == content
    first, written = study("~/study.jsonl"), (tmp_path / "study.jsonl").read_text()
    assert study("~/study.jsonl").table.equals(first.table)
    assert (tmp_path / "study.jsonl").read_text() == written


@pytest.mark.parametrize("mode", [0o600, 0o664])
@pytest.mark.parametrize("writer", WRITERS)
def test_writing_again_keeps_a_files_mode_and_a_link_to_it(writer, mode, tmp_path):
    (path := tmp_path / "real").write_text("old")
    path.chmod(mode)
    (link := tmp_path / "link").symlink_to(path)
    WRITERS[writer](link)
    assert link.is_symlink()
    assert stat.S_IMODE(path.stat().st_mode) == mode
    assert path.stat().st_size > 1000


def test_threads_leave_the_warning_filters_alone(penguins):
    def work(_):
        fit = bc.Model("bill_length_mm + bill_depth_mm ~ sex + bs(body_mass_g, df=3)", penguins).fit_mle()
        return len(fit.predict(penguins)) + len(bc.read_table(io.StringIO("a,b\n1,x\n2,y\n")))

    work(0)
    before, interval = list(warnings.filters), sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            assert set(pool.map(work, range(40))) == {len(penguins) + 2}
    finally:
        sys.setswitchinterval(interval)
    assert warnings.filters == before


@pytest.mark.parametrize("state", ["absent", "closed"])
def test_a_process_with_no_standard_streams(state, monkeypatch):
    model, closed = model_for(n=100), io.StringIO()
    closed.close()
    with monkeypatch.context() as patch:
        for name in ("stdout", "stderr"):
            patch.setattr(sys, name, None if state == "absent" else closed)
        sizes = [
            len(model.fit_mle().bootstrap(30, seed=1).draws),
            len(model.sample(30, chains=1, seed=1).draws),
            len(bc.power_study(60, [0.2, 0.5], n_sim=30, seed=1, n_jobs=2).table),
        ]
    assert sizes == [30, 30, 3]


SCRIPT = """
import multiprocessing
import bayescorr as bc

multiprocessing.set_start_method("spawn", force=True)
{guard}:
    model = bc.Model("y1 + y2 ~ x1", bc.simulate(100, [0.2, 0.5], seed=1))
    print(model.sample(20, tune=20, chains=2, cores=2, seed=1, sampler="pymc", progress=False).beta.tolist())
"""


@pytest.mark.lengthy
def test_spawned_workers_with_and_without_a_main_guard(tmp_path):
    printed = []
    for guard in ("if True", "if __name__ == '__main__'"):
        (tmp_path / "script.py").write_text(SCRIPT.format(guard=guard))
        done = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True, timeout=600)
        assert done.returncode == 0, done.stderr
        printed.append(done.stdout)
    assert printed[0] == printed[1] != ""


# A kernel is compiled in a few seconds, and inlines `log` from another file.
KERNEL = """
import numpy as np, bayescorr as bc
from numba.core import event

problem = bc.Model("y1 + y2 ~ x1", bc.simulate(50, [0.2, 0.5], seed=1))._spec.problem
with event.install_recorder("numba:compile") as compilations:
    value = problem.by_row(problem.start + 0.3, [bc._engine.block.VALUE]).sum()
print(bc.__file__, value, bool(compilations.buffer))
"""


@pytest.fixture
def install(tmp_path):
    """A copy of the package with no machine code, and the arguments that make a process use it."""
    shutil.copytree(bc.__path__[0], tmp_path / "bayescorr", ignore=shutil.ignore_patterns("__pycache__"))
    inherited = {k: v for k, v in os.environ.items() if k not in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME")}
    # Python's own cache would miss an edit that keeps a file's size and date.
    settings = {"HOME": str(tmp_path / "home"), "PYTHONDONTWRITEBYTECODE": "1"}
    return {"cwd": tmp_path, "env": inherited | settings}


def run_kernel(install):
    path, value, compiled = python(KERNEL, **install).rsplit(maxsplit=2)
    assert path.startswith(str(install["cwd"]))
    return float(value), compiled == "True"


@pytest.mark.lengthy
def test_several_processes_warm_one_cache_and_an_upgrade_empties_it(install):
    with ThreadPoolExecutor(3) as pool:
        values = {value for value, _ in pool.map(run_kernel, [install] * 3)}
    value, compiled = run_kernel(install)
    assert (values, compiled) == ({value}, False)

    source = install["cwd"] / "bayescorr" / "_engine" / "jit.py"
    before = source.stat()
    source.write_text(source.read_text().replace("value = k * math.log(2.0) + s", "value = k * math.log(3.0) - s"))
    os.utime(source, ns=(before.st_atime_ns, before.st_mtime_ns))  # the same size and date
    edited, compiled = run_kernel(install)
    assert compiled
    assert edited != pytest.approx(value)

    for file in install["cwd"].rglob("*.nbc"):
        file.write_bytes(file.read_bytes()[:-100])
    assert run_kernel(install) == (edited, True)


@pytest.mark.lengthy
def test_no_folder_is_writable(install):
    """A file in each folder's place stops root too, whom a mode would not."""
    for package in install["cwd"].rglob("__init__.py"):
        package.with_name("__pycache__").touch()
    (install["cwd"] / "home").touch()
    code = """
import bayescorr as bc
model = bc.Model("y1 + y2 ~ x1", bc.simulate(200, [0.2, 0.5], seed=1))
print(model.fit_mle().status, model.fit_map().status, model.sample(seed=1).reliable)
"""
    assert python(code, **install).split() == ["converged", "converged", "True"]
    assert not list(install["cwd"].rglob("*.nb[ci]"))


@pytest.mark.lengthy
def test_numbas_switch_is_named_by_the_library_and_the_command():
    def last_line(*arguments):
        environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
        done = subprocess.run([sys.executable, *arguments], env=environment, capture_output=True, text=True)
        return done.stderr.splitlines()[-1]

    assert "BayescorrError: bayescorr cannot run" in last_line("-c", "import bayescorr; bayescorr.Model")
    assert last_line("-m", "bayescorr", "demo").startswith("Error: ")
    assert "NUMBA_DISABLE_JIT" in last_line("-m", "bayescorr", "demo")
