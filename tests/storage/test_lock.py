"""A job that finds the lock of another host. Time is simulated."""

import fcntl
import os
import signal
import time
from pathlib import Path
from types import SimpleNamespace

import pytest
from models import ring

LOCK = Path("out.h5.lock")


@pytest.fixture
def line(write):
    LOCK.write_text("another-node 1 77\n")
    return f"run {write(ring(4, 'ed'))} -o out.h5 --resume"


@pytest.fixture
def clock(monkeypatch):
    """Only sleeping moves it, and then it calls `meanwhile`."""
    clock = SimpleNamespace(now=0.0, meanwhile=lambda: None, time=time.time)

    def sleep(seconds):
        clock.now += seconds
        clock.meanwhile()

    clock.sleep, clock.monotonic = sleep, lambda: clock.now
    for module in ("storage.lock", "job.watch"):
        monkeypatch.setattr(f"hpcesr.{module}.time", clock)
    return clock


def touch(seconds):
    os.utime(LOCK, (seconds, seconds))


@pytest.mark.parametrize("skew", [-200, 0, 5000])
def test_the_next_job_waits_until_a_dead_one_is_silent(cli, line, clock, skew):
    touch(time.time() + skew)
    said = cli(line)
    assert said.count("Waiting") == 1 and "another-node" in said and "Wrote" in said
    assert 60 <= clock.now < 62


@pytest.mark.parametrize("skew", [-200, 0, 5000])
def test_a_heartbeat_is_refused_as_soon_as_it_is_seen(cli, line, clock, skew):
    start = time.time() + skew
    touch(start)
    clock.meanwhile = lambda: touch(start + clock.now // 10 * 10)
    assert "another job is writing it (process 1 on another-node)" in cli(line, 2)
    assert 10 <= clock.now < 12 and LOCK.exists()


def test_the_wait_ends_when_the_other_job_does(cli, line, clock):
    clock.meanwhile = LOCK.unlink
    assert "Wrote" in cli(line) and clock.now < 2


@pytest.mark.parametrize(("lease", "status"), [(90, 0), (1000, 2)])
def test_a_dead_hosts_file_lock_is_waited_for_but_not_for_ever(cli, line, clock, lease, status):
    with LOCK.open() as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        clock.meanwhile = lambda: clock.now >= lease and held.close()
        cli(line, status)
    assert clock.now == pytest.approx(min(lease, 180), abs=1)


def test_the_walltime_ends_the_wait(cli, line, clock):
    assert "--walltime ended the wait" in cli(f"{line} --walltime 0:00:20", 2)
    assert 19 < clock.now <= 20 and LOCK.read_text().startswith("another-node")


def test_a_signal_ends_the_wait(cli, line, clock):
    clock.meanwhile = lambda: signal.raise_signal(signal.SIGUSR1)
    assert "a signal" in cli(line, 2) and clock.now < 2
