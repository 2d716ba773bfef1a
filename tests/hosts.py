"""Two hosts on one machine: network namespaces with their own names, each on a cable to one switch.

It needs root, iproute2 and MPICH's mpirun. The ranks talk by TCP, at a rate that can be limited.
"""

import contextlib
import os
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

from launch import command

NAMES = ("left", "right")
ADDRESSES = ("192.0.2.1", "192.0.2.2")  # reserved for documentation, and seen by nothing outside the namespaces
# Or else the transport finds that the hosts share their memory.
BY_TCP = ("UCX_TLS=tcp,self", "UCX_NET_DEVICES=cable", "FI_PROVIDER=tcp", "FI_TCP_IFACE=cable")


class NoHosts(Exception):
    """This machine does not allow them."""


def _do(line):
    subprocess.run(line.split(), check=True, capture_output=True, text=True)


class Hosts:
    def __init__(self, folder):
        self._switch, *self._spaces = (f"hpcesr-{os.getpid()}-{name}" for name in ("switch", *NAMES))
        self._login = Path(folder, "login")

    def _build(self, cleanup):
        for space in (self._switch, *self._spaces):
            _do(f"ip netns add {space}")
            cleanup.callback(_do, f"ip netns delete {space}")
        _do(f"ip -n {self._switch} link add name switch up type bridge")
        cases = []
        for name, address, space in zip(NAMES, ADDRESSES, self._spaces):
            _do(f"ip -n {self._switch} link add name {name} up master switch type veth peer name cable netns {space}")
            _do(f"ip -n {space} address add {address}/24 dev cable")
            for device in ("lo", "cable"):
                _do(f"ip -n {space} link set {device} up")
            cases.append(f'{address}) shift; exec {shlex.join(self._on(name))} sh -c "$*" ;;')
        self._login.write_text("\n".join(["#!/bin/sh", 'case "$1" in', *cases, "esac", ""]))
        self._login.chmod(0o755)

    def _on(self, name):
        named = ["unshare", "--uts", "sh", "-c", f'hostname {name} && exec "$@"', "sh"]
        return ["ip", "netns", "exec", self._spaces[NAMES.index(name)], *named]

    def command(self, ranks, arguments, hosts=2):
        """Python on so many ranks, distributed to the hosts in turn. mpirun itself runs on the left one."""
        mpirun, *rest = command(ranks, arguments, sys.executable)
        remote = ["-launcher", "rsh", "-launcher-exec", str(self._login), "-localhost", ADDRESSES[0]]
        return [*self._on("left"), "env", *BY_TCP, mpirun, *remote, "-hosts", ",".join(ADDRESSES[:hosts]), *rest]

    def limit(self, rate):
        """What each host sends, in bytes a second."""
        for space in self._spaces:
            _do(f"tc -n {space} qdisc replace dev cable root tbf rate {int(rate)}bps burst 128kb limit 8mb")

    def plug(self, plugged):
        """The right host's cable, at the switch. Packets then vanish without a word."""
        _do(f"ip -n {self._switch} link set right {'master switch' if plugged else 'nomaster'}")
        for space in self._spaces if plugged else ():
            _do(f"ip -n {space} neighbour flush all")


@contextlib.contextmanager
def two_hosts():
    with contextlib.ExitStack() as cleanup:
        hosts = Hosts(cleanup.enter_context(tempfile.TemporaryDirectory()))
        try:
            hosts._build(cleanup)
        except (OSError, subprocess.CalledProcessError) as error:
            why = getattr(error, "stderr", "").strip() or error
            raise NoHosts(f"network namespaces need root and iproute2 ({why})") from None
        yield hosts
