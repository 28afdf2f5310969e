"""Our worker processes are reused, are ours alone, and do not outlive their use."""

import os
import signal
import time

import loky
import psutil
import pytest

from bayescorr._base import runner, workers
from tests.cases import python

pytestmark = pytest.mark.lengthy


@pytest.fixture(autouse=True)
def _always_use_processes(monkeypatch):
    monkeypatch.setattr(runner, "_WORTH_PROCESSES", 0)


def start_job(n_jobs=2):
    """Each batch gives the number of the process that ran it."""
    return runner.Runner.of(n_jobs, None).run(runner.Job(os.getpid, lambda batch: ()), range(12))


def workers_of_a_job():
    return {process for _, process in start_job()} - {os.getpid()}


def wait_until_gone(process):
    deadline = time.monotonic() + 30
    while psutil.pid_exists(process):
        assert time.monotonic() < deadline
        time.sleep(0.01)


def test_the_users_pool_is_left_alone():
    theirs = loky.get_reusable_executor(1, timeout=300)
    try:
        their_worker = theirs.submit(os.getpid).result()
        assert their_worker not in workers_of_a_job()
        interrupted = start_job(3)
        for _ in range(4):
            next(interrupted)
        interrupted.close()
        assert theirs.submit(os.getpid).result() == their_worker
        assert loky.get_reusable_executor(1, timeout=300) is theirs
    finally:
        theirs.shutdown()


def test_one_job_hands_its_workers_to_the_next():
    first = workers_of_a_job()
    assert len(first) == 1
    assert workers_of_a_job() == first


def test_a_worker_that_was_killed_while_idle_is_replaced():
    (worker,) = workers_of_a_job()
    os.kill(worker, signal.SIGKILL)
    wait_until_gone(worker)
    assert len(workers_of_a_job() - {worker}) == 1


def test_a_failed_job_kills_its_own_workers_and_no_other_jobs():
    with workers.borrowed(1) as other:
        survivor = other.submit(os.getpid).result()
        with pytest.raises(ZeroDivisionError), workers.borrowed(1) as failing:
            victim = failing.submit(os.getpid).result()
            failing.submit(divmod, 1, 0).result()
        wait_until_gone(victim)
        assert other.submit(os.getpid).result() == survivor


def test_a_pool_that_is_not_kept_stops():
    with workers.borrowed(1) as first, workers.borrowed(1) as second:
        kept = first.submit(os.getpid).result()
        dropped = second.submit(os.getpid).result()
    del first, second
    wait_until_gone(dropped)
    assert workers_of_a_job() == {kept}


def test_idle_workers_do_not_hold_up_the_exit():
    code = """
import os
from bayescorr._base import workers

workers._IDLE_SECONDS = 600
with workers.borrowed(1) as pool:
    print(pool.submit(os.getpid).result())
"""
    assert not psutil.pid_exists(int(python(code, timeout=60)))
