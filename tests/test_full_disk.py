"""A write that fails, or is killed, leaves the old file whole and nothing else behind."""

import errno
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from unittest import mock

import pytest

import bayescorr as bc
from bayescorr._base import drafts
from bayescorr._base.atomic import replacing
from bayescorr._base.process import spare_bytecode_if_cramped
from bayescorr._cli.terminal import save_picture
from bayescorr._engine import cache
from tests.cases import FORMULA, ROOT, fits_for, python, simulated

resource = pytest.importorskip("resource")
TWO_DAYS = 2 * 24 * 60 * 60


@contextmanager
def room_for(n_bytes):
    """Writes beyond this size fail, as they do on a full disk."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (n_bytes, before[1]))
    try:
        with mock.patch("sys.dont_write_bytecode", True):  # a module that is cached in part never imports again
            yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def picture(path):
    save_picture(str(path), fits_for()[0].plot, (4, 3))


def scan_table(path):
    bc.scan(simulated(), "x1", ["y1", "y2", "x2"], n_jobs=1, progress=False).save(path)


WRITERS = {
    "report.html": lambda path: bc.report(path, fits_for()[0]),
    "plot.png": picture,
    "plot.pdf": picture,
    "plot.svg": picture,
    "scan.csv": scan_table,
    "scan.parquet": scan_table,
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_full_disk_keeps_the_old_file(tmp_path, name):
    path = tmp_path / name
    WRITERS[name](path)
    old = path.read_bytes()
    with pytest.raises(bc.BayescorrError, match=r"Cannot write.*Free some space"), room_for(len(old) // 2):
        WRITERS[name](path)
    assert path.read_bytes() == old
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.lengthy
def test_a_process_survives_a_full_disk_at_any_point_of_a_save(tmp_path):
    path = tmp_path / "fit.nc"
    fits_for()[2].save(path)
    old = path.read_bytes()
    code = f"""
import bayescorr as bc
from tests.test_full_disk import room_for

fit = bc.load({str(path)!r})
for size in (0, 1000, 4096, 20_000, {len(old) // 2}, {len(old) - 5000}):
    try:
        with room_for(size):
            fit.save({str(path)!r})
    except bc.BayescorrError as error:
        print(error)
"""
    assert python(code, cwd=ROOT).count("Free some space") == 6
    assert path.read_bytes() == old
    assert list(tmp_path.iterdir()) == [path]


def test_a_study_that_filled_the_disk_resumes(tmp_path):
    path = tmp_path / "study.jsonl"
    design = {"n": 60, "beta": [0.2, 1], "test": "wald", "n_sim": 150, "seed": 1, "n_jobs": 1, "progress": False}
    expected = bc.power_study(**design, checkpoint=path).table
    size = path.stat().st_size
    path.unlink()
    with pytest.raises(bc.BayescorrError, match="run again to resume"), room_for(size // 2):
        bc.power_study(**design, checkpoint=path)
    assert bc.power_study(**design, checkpoint=path).table.equals(expected)


def test_machine_code_that_does_not_fit_is_not_cached(tmp_path):
    with room_for(100):
        was_written = cache._write(tmp_path / "kernel.nbc", bytes(1000))
    assert not was_written
    assert not list(tmp_path.iterdir())


@pytest.mark.lengthy
@pytest.mark.parametrize("unbuffered", ["", "1"])
def test_the_command_says_that_its_output_was_cut_short(tmp_path, unbuffered):
    simulated().to_csv(tmp_path / "data.csv", index=False)
    fits_for()  # compiles, while there is room for the cache
    with (tmp_path / "out.json").open("w") as output:
        done = subprocess.run(
            [sys.executable, "-B", "-m", "bayescorr", "fit", tmp_path / "data.csv", FORMULA, "--format", "json"],
            stdout=output,
            stderr=subprocess.PIPE,
            text=True,
            env=os.environ | {"PYTHONUNBUFFERED": unbuffered},
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (200, 200)),
        )
    assert done.returncode == 2
    assert done.stderr.splitlines()[-1].startswith("Error: Cannot write the output")


def write(path, text="new"):
    with replacing(path) as draft:
        draft.write_text(text)


@contextmanager
def paused_writer(path):
    """Another process, halfway through writing the file. It finishes when its input is closed."""
    code = f"""
import sys
from bayescorr._base.atomic import replacing

with replacing({str(path)!r}) as draft:
    draft.write_text("theirs")
    print(flush=True)
    sys.stdin.read()
"""
    with subprocess.Popen([sys.executable, "-c", code], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        yield process


def make_old(path):
    then = time.time() - TWO_DAYS
    os.utime(path, (then, then))


@pytest.mark.lengthy
@pytest.mark.parametrize("name", ["fit.nc", "another.nc"])
def test_a_killed_writers_draft_goes_with_the_next_write_in_its_folder(tmp_path, name):
    with paused_writer(tmp_path / "fit.nc") as process:
        process.send_signal(signal.SIGKILL)
    assert len(list(tmp_path.glob(".*.part"))) == 1
    write(tmp_path / name)
    assert list(tmp_path.iterdir()) == [tmp_path / name]


@pytest.mark.lengthy
def test_a_live_writers_draft_stays_however_old(tmp_path):
    path = tmp_path / "fit.nc"
    with paused_writer(path) as process:
        make_old(next(tmp_path.iterdir()))
        write(path)
    assert process.returncode == 0
    assert path.read_text() == "theirs"


def test_a_draft_whose_writer_cannot_be_looked_up_is_given_a_day(tmp_path, monkeypatch):
    path = tmp_path / "fit.nc"
    with monkeypatch.context() as patch:
        patch.setattr("platform.node", lambda: "another machine")
        leftovers = [drafts.draft_for(path), tmp_path / ".fit.nc.0a1b2c3d.part"]
    for leftover in leftovers:
        leftover.touch()
    write(path)
    assert all(leftover.exists() for leftover in leftovers)
    for leftover in leftovers:
        make_old(leftover)
    write(path)
    assert list(tmp_path.iterdir()) == [path]


def test_the_users_own_files_stay(tmp_path):
    names = {"fit.nc.part", ".fit.nc.part", ".fit.nc.original.part", ".film.mkv.0a1b2c3d.part", ".fitXnc.0a1b2c3d.part"}
    for name in names:
        (tmp_path / name).touch()
        make_old(tmp_path / name)
    write(tmp_path / "fit.nc")
    assert {path.name for path in tmp_path.iterdir()} == names | {"fit.nc"}


def test_the_longest_name_has_room_for_a_draft(tmp_path):
    path = tmp_path / ("相" * 84 + ".nc")
    write(path)
    assert path.read_text() == "new"


def test_a_stata_file_that_cannot_be_copied_is_not_called_damaged(tmp_path, monkeypatch):
    simulated().to_stata(tmp_path / "data.dta")

    def no_room(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("pathlib.Path.write_bytes", no_room)
    with pytest.raises(bc.BayescorrError, match="temporary folder, which has no room"):
        bc.read_table(tmp_path / "data.dta")


def test_the_command_caches_no_module_that_might_not_fit():
    with room_for(4096):
        sys.dont_write_bytecode = False
        spare_bytecode_if_cramped()
        assert sys.dont_write_bytecode
