"""A Slurm of one node on loopback, run by the current user from a private folder."""

import getpass
import os
import shutil
import socket
import subprocess
import tempfile
import time
from pathlib import Path

import pytest


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def configuration(home):
    user = getpass.getuser()
    settings = {
        "ClusterName": "test",
        "SlurmctldHost": "localhost(127.0.0.1)",
        "SlurmctldPort": free_port(),
        "SlurmdPort": free_port(),
        "CommunicationParameters": "NoCtldInAddrAny,NoInAddrAny",
        "SlurmUser": user,
        "SlurmdUser": user,
        "AuthInfo": f"socket={home}/munge.socket,cred_expire=5",  # a requeued job waits for that expiry
        "StateSaveLocation": home,
        "SlurmdSpoolDir": home,
        **{
            f"{daemon}{kind}File": home / f"{daemon}.{kind}"
            for daemon in ("Slurmctld", "Slurmd")
            for kind in ("Pid", "Log")
        },
        "ProctrackType": "proctrack/linuxproc",
        "TaskPlugin": "task/none",
        "SelectType": "select/cons_tres",
        "SelectTypeParameters": "CR_CPU",
        "SchedulerParameters": "sched_interval=1,batch_sched_delay=0",
        "SlurmdParameters": "config_overrides",
        "MpiDefault": "pmix",  # for the Open MPI of these tests
        "KillOnBadExit": 1,  # as many sites have it
        "MailProg": "/bin/true",
        "NodeName": "localhost NodeAddr=127.0.0.1 CPUs=4 RealMemory=8000",
        "PartitionName": "test Nodes=localhost MaxTime=INFINITE State=UP",
    }
    return "".join(f"{key}={value}\n" for key, value in settings.items())


@pytest.fixture(scope="session")
def slurm():
    home, daemons = Path(tempfile.mkdtemp()), []
    home.chmod(0o755)
    (home / "slurm.conf").write_text(configuration(home))
    os.environ["SLURM_CONF"] = str(home / "slurm.conf")

    def start(words, ready):
        daemons.append(subprocess.Popen(words, stderr=subprocess.DEVNULL, env=dict(os.environ)))
        deadline = time.monotonic() + 30
        while not ready():
            assert time.monotonic() < deadline and daemons[-1].poll() is None, f"{words[0]} did not start"
            time.sleep(0.1)

    def node_is_idle():
        return subprocess.run(["sinfo", "-h", "-o", "%t"], capture_output=True, text=True).stdout.strip() == "idle"

    try:
        subprocess.run(["mungekey", "--create", f"--keyfile={home}/munge.key"], check=True)
        files = [f"--{name}-file={home}/munge.{name}" for name in ("key", "pid", "seed")]
        start(["munged", "--foreground", f"--socket={home}/munge.socket", *files], (home / "munge.socket").exists)
        start(["slurmctld", "-D", "-c"], (home / "Slurmctld.Pid").exists)
        start(["slurmd", "-D", "-N", "localhost"], node_is_idle)
        yield
    finally:
        if len(daemons) == 3:
            subprocess.run(["scancel", "--partition=test"], check=False)
        for daemon in reversed(daemons):
            daemon.terminate()
            daemon.wait(30)
        del os.environ["SLURM_CONF"]
        shutil.rmtree(home)
