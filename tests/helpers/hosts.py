"""Separate hosts on one Linux machine, for tests and benchmarks. Needs util-linux and iproute2.

    with private_hosts(2, rate=2e9) as hosts:
        subprocess.run([*hosts.mpiexec(1, 3), "pversus", "doctor"])

Each host has its own name, network, processes and /dev/shm, so MPI must use the link between them. All share
the machine's files. Launchers run on one more host, `login`, which holds the switch. There is no route out.

The namespaces have no names, and last only as long as this process, so any number of users and runs can have
their own at once, and a killed run leaves none behind.
"""

import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

LOGIN = "login"
PATH = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"], "/usr/sbin", "/sbin"])

# /sys must show the host's own links, yet keep the machine's cgroups.
_SET_UP = """\
hostname {host}
mount -t sysfs none /dev/shm
for links in class/net devices/virtual/net; do mount --bind /dev/shm/$links /sys/$links; done
mount -t tmpfs none /dev/shm
mount --bind {hosts} /etc/hosts
echo ready
cat
"""
# Open MPI names its files in TMPDIR by host and process, which other runs' hosts would repeat. Both MPIs
# must take the link rather than a real InfiniBand card, and cannot tell that the hosts share their cores.
_VARIABLES = (
    "TMPDIR=/dev/shm UCX_TLS=self,sm,tcp "
    "OMPI_MCA_pml=ob1 OMPI_MCA_btl=self,vader,tcp OMPI_MCA_mpi_yield_when_idle=1"
)
_RSH = """\
#!/bin/sh
while [ "${1#-}" != "$1" ]; do shift; done
host=$1
shift
exec "${0%/*}/$host" sh -c "$*"
"""


class NoHosts(RuntimeError):
    """This machine does not let us make them."""


class Hosts:
    def __init__(self, folder: Path, count: int, own_cores: bool) -> None:
        self.names = [f"node{number}" for number in range(1, count + 1)]
        self._folder, self._own_cores = folder, own_cores
        self._holders: dict[str, subprocess.Popen] = {}
        self._address = {name: f"10.77.0.{i}" for i, name in enumerate([*self.names, LOGIN], 1)}
        known = {"localhost": "127.0.0.1", **self._address}
        (folder / "hosts").write_text("".join(f"{address} {name}\n" for name, address in known.items()))
        self._write_script("rsh", _RSH)

    def on(self, host: str = LOGIN) -> list[str]:
        """What to put before a command to run it on that host, in the same folder and environment."""
        login = [str(self._folder / LOGIN)]
        return login if host == LOGIN else [*login, str(self._folder / host)]

    def shell(self, host: str, script: str) -> str:
        command = [*self.on(host), "sh", "-ec", script]
        done = subprocess.run(command, capture_output=True, text=True, timeout=60, env={"PATH": PATH})
        if done.returncode:
            raise NoHosts(f"`{script}` failed on {host}: {done.stderr.strip()}")
        return done.stdout

    def mpiexec(self, *ranks: int, launcher: str | None = None) -> list[str]:
        """What to put before a program to start so many ranks on each host, under MPICH or Open MPI."""
        launcher = launcher or shutil.which("mpiexec", path=PATH) or "mpiexec"
        where = ",".join(f"{name}:{count}" for name, count in zip(self.names, ranks, strict=False) if count)
        rsh = str(self._folder / "rsh")
        version = subprocess.run([launcher, "--version"], capture_output=True, text=True, timeout=60).stdout
        if "HYDRA" in version:
            options = ["-launcher", "rsh", "-launcher-exec", rsh, "-hosts", where]
        else:
            options = ["--allow-run-as-root", "--bind-to", "none", "--host", where]
            options += ["--mca", "plm_rsh_agent", rsh, "--mca", "plm_rsh_no_tree_spawn", "1"]
        return [*self.on(), launcher, *options, "-n", str(sum(ranks))]

    def shape(self, rate: float | None) -> None:
        """Limit what each host sends to so many bits a second, or lift the limit."""
        queue = "pfifo limit 10000" if rate is None else f"tbf rate {rate:.0f}bit burst 1mb latency 100ms"
        for name in self.names:
            self.shell(name, f"tc qdisc replace dev eth0 root {queue}")

    def sent(self) -> list[int]:
        """The bytes that each host has put on the link so far."""
        return [int(self.shell(name, "cat /sys/class/net/eth0/statistics/tx_bytes")) for name in self.names]

    def boot(self, host: str) -> None:
        link = f"ip link set lo up; ip address add {self._address[host]}/24 dev eth0; ip link set eth0 up"
        if host == LOGIN:
            self._hold(host, [], ["--map-root-user"] * bool(os.geteuid()))
            self.shell(host, f"ip link add eth0 address 02:00:00:00:01:00 mtu 9000 type bridge; {link}")
            return
        pid = self._hold(host, self.on(), ["--pid", "--fork", "--kill-child", "--mount-proc"])
        # After a reboot the other hosts still know the card's address.
        card = f"name eth0 address 02:00:00:00:00:{self.names.index(host):02x} mtu 9000 netns {pid}"
        self.shell(LOGIN, f"ip link del {host} || true; ip link add {host} mtu 9000 type veth peer {card}")
        self.shell(LOGIN, f"ip link set {host} master eth0 up")
        self.shell(host, link)

    def halt(self, host: str) -> None:
        """Kill the host's first process, which takes all its others with it."""
        with self._holders.pop(host) as holder:
            holder.kill()

    def _hold(self, host: str, parent: list[str], options: list[str]) -> int:
        """Start the process that keeps a host's namespaces alive until its input closes."""
        set_up = _SET_UP.format(host=host, hosts=shlex.quote(str(self._folder / "hosts")))
        command = [*parent, "unshare", "--net", "--mount", "--uts", "--ipc", *options, "sh", "-ec", set_up]
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        holder = self._holders[host] = subprocess.Popen(command, text=True, env={"PATH": PATH}, **pipes)
        if holder.stdout.readline() != "ready\n":
            raise NoHosts(f"namespaces cannot be made: {holder.stderr.read().strip()}")

        enter = [shutil.which("nsenter", path=PATH), f"--target={holder.pid}", "-n", "-m", "-u", "-i"]
        if "--map-root-user" in options:
            enter += ["--user", "--preserve-credentials"]
        if "--pid" in options:
            enter += [f"--pid=/proc/{holder.pid}/ns/pid_for_children", *self._binding(host)]
        self._write_script(host, f'#!/bin/sh\nexec {shlex.join(enter)} env -C "$PWD" {_VARIABLES} "$@"\n')
        return holder.pid

    def _binding(self, host: str) -> list[str]:
        if not self._own_cores:
            return []
        cores = sorted(os.sched_getaffinity(0))
        share = max(1, len(cores) // len(self.names))
        first = self.names.index(host) * share % len(cores)
        return ["taskset", "--cpu-list", ",".join(map(str, cores[first : first + share]))]

    def _write_script(self, name: str, text: str) -> None:
        (self._folder / name).write_text(text)
        (self._folder / name).chmod(0o700)

    def close(self) -> None:
        for host in reversed(list(self._holders)):
            self.halt(host)


@contextmanager
def private_hosts(count: int, rate: float | None = None, own_cores: bool = False) -> Iterator[Hosts]:
    """`rate` is in bits a second. With `own_cores` the machine's cores are divided among the hosts."""
    for tool in ("unshare", "nsenter", "ip", "tc"):
        if not shutil.which(tool, path=PATH):
            raise NoHosts(f"test hosts need Linux's `{tool}` command")
    with tempfile.TemporaryDirectory(prefix="pversus-hosts-") as folder:
        hosts = Hosts(Path(folder), count, own_cores)
        try:
            for host in (LOGIN, *hosts.names):
                hosts.boot(host)
            if rate:
                hosts.shape(rate)
            yield hosts
        finally:
            hosts.close()
