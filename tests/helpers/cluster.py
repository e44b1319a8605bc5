"""A one-node Slurm of the tests' own, on loopback."""

import ipaddress
import os
import pwd
import re
import secrets
import shlex
import shutil
import socket
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest
from launch import ENVIRONMENT, run
from small_job import wait_until

CONFIGURATION = """\
ClusterName=pversus
SlurmctldHost={host}({address})
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser={user}
SlurmdUser={user}
AuthType=auth/none
CredType=cred/none
# A requeued job waits this long.
AuthInfo=cred_expire=5
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
# MPICH names its shared memory after the job, and trips over what a killed job of the same id left behind.
FirstJobId={first_job}
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault={mpi}
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=sched_interval=1,batch_sched_delay=0,sched_min_interval=0
LaunchParameters=use_interactive_step
KillWait=2
ReturnToService=2
SlurmdParameters=config_overrides
NodeName={host} NodeAddr={address} CPUs=4 RealMemory=4000
PartitionName=tests Nodes=ALL Default=YES State=UP
"""
PATH = os.pathsep.join([ENVIRONMENT["PATH"], "/usr/sbin"])
ENDED = "COMPLETED", "FAILED", "CANCELLED", "TIMEOUT", "NODE_FAIL"


def commands(folder, **scripts):
    """An environment in which these commands are found first."""
    (folder / "bin").mkdir()
    for name, text in scripts.items():
        (folder / "bin" / name).write_text(f"#!/bin/sh\n{text}\n")
        (folder / "bin" / name).chmod(0o755)
    return {"PATH": f"{folder / 'bin'}{os.pathsep}{PATH}"}


class Cluster:
    def __init__(self, folder):
        self.folder, self.daemons = folder, []
        self.env = {"SLURM_CONF": str(folder / "slurm.conf"), "PATH": PATH}
        if not Path(sys.executable).with_name("pversus").exists():  # run from a checkout, uninstalled
            self.env |= commands(folder, pversus=f'exec {shlex.quote(sys.executable)} -m pversus "$@"')

    def run(self, *command, env=None, **options):
        return run(command, env=self.env | (env or {}), **{"timeout": 60, **options})

    def ask(self, *command, **options):
        done = self.run(*command, **options)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout.strip()

    def submit(self, *arguments, cwd, env=None):
        return self.ask("sbatch", "--parsable", *arguments, cwd=cwd, env=env)

    def records(self, job):
        """One for each task of an array."""
        lines = self.ask("scontrol", "--oneliner", "show", "job", job).splitlines()
        return [dict(re.findall(r"(\w+)=(\S*)", line)) for line in lines]

    def wait(self, job, seconds=90):
        def ended():
            records = self.records(job)
            return all(record["JobState"] in ENDED for record in records) and records

        return wait_until(ended, lambda: f"{self.records(job)}\n{self.logs()}", seconds)

    def logs(self):
        return "\n".join(path.read_text()[-2000:] for path in self.folder.glob("*.log"))


def _unavailable(reason):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def _free_ports(address):
    with socket.socket() as first, socket.socket() as second:
        for listener in (first, second):
            listener.bind((address, 0))
        return first.getsockname()[1], second.getsockname()[1]


@contextmanager
def one_node_slurm(folder, mpi):
    if not all(shutil.which(name, path=PATH) for name in ("slurmctld", "slurmd", "sbatch")):
        _unavailable("Slurm's daemons are not installed")
    if "SLURM_JOB_ID" in os.environ:
        _unavailable("this is itself a Slurm job")
    # The daemons listen where the host's name resolves to, and they ask for no credentials.
    host = socket.gethostname()
    known = [line.split("#")[0].split() for line in Path("/etc/hosts").read_text().splitlines()]
    address = next((words[0] for words in known if host in words[1:] and "." in words[0]), None)
    if address is None or not ipaddress.ip_address(address).is_loopback:
        _unavailable(f"/etc/hosts does not put {host} on loopback")

    cluster, user = Cluster(folder), pwd.getpwuid(os.getuid()).pw_name
    values = {"host": host.partition(".")[0], "address": address, "ports": _free_ports(address)}
    values["first_job"] = 1 + secrets.randbelow(60_000_000)
    (folder / "slurm.conf").write_text(CONFIGURATION.format(**values, user=user, folder=folder, mpi=mpi))
    (folder / "state").mkdir()
    (folder / "spool").mkdir()
    if cluster.ask("slurmd", "-V").split()[-1] >= "24.05":  # from which on slurmd asks systemd for a cgroup
        (folder / "cgroup.conf").write_text("CgroupPlugin=disabled\n")

    def stop(daemon):
        daemon.terminate()
        try:
            daemon.wait(10)
        except subprocess.TimeoutExpired:
            daemon.kill()
            daemon.wait()

    def drain():
        cluster.run("scancel", "--partition=tests")
        wait_until(lambda: not cluster.ask("squeue", "--noheader"), "the jobs to end", 30)

    with ExitStack() as stack:
        for name in ("slurmctld", "slurmd"):
            log = stack.enter_context(open(folder / f"{name}.log", "w"))
            streams = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log}
            cluster.daemons.append(subprocess.Popen([name, "-D"], env=ENVIRONMENT | cluster.env, **streams))
            stack.callback(stop, cluster.daemons[-1])
        wait_until(lambda: cluster.run("sinfo", "-h", "-o", "%T").stdout.strip() == "idle", cluster.logs, 30)
        stack.callback(drain)
        yield cluster
