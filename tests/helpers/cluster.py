"""A Slurm of the tests' own, on test hosts. Nothing outside them can reach it, and it has its own key."""

import os
import re
import secrets
import shlex
import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

from hosts import PATH
from launch import ENVIRONMENT, required_hosts, run, unavailable
from small_job import wait_until

CONFIGURATION = """\
ClusterName=pversus
SlurmctldHost={controller}
SlurmUser=root
AuthType=auth/munge
# A requeued job waits for its credential to expire.
AuthInfo=socket={socket},cred_expire=5
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool-%n
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/%n.pid
TmpFS=/dev/shm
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
NodeName={nodes} CPUs=4 RealMemory=4000
PartitionName=tests Nodes=ALL Default=YES State=UP
"""
ENDED = "COMPLETED", "FAILED", "CANCELLED", "TIMEOUT", "NODE_FAIL"


def commands(folder, **scripts):
    """An environment in which these commands are found first."""
    (folder / "bin").mkdir()
    for name, text in scripts.items():
        (folder / "bin" / name).write_text(f"#!/bin/sh\n{text}\n")
        (folder / "bin" / name).chmod(0o755)
    return {"PATH": f"{folder / 'bin'}{os.pathsep}{PATH}"}


class Cluster:
    """The first host also runs the controller and munge. Commands run on the login host."""

    def __init__(self, hosts, folder):
        self.hosts, self.folder, self.daemons = hosts, folder, []
        self.env = {"SLURM_CONF": str(folder / "slurm.conf"), "PATH": PATH}
        if not Path(sys.executable).with_name("pversus").exists():  # run from a checkout, uninstalled
            self.env |= commands(folder, pversus=f'exec {shlex.quote(sys.executable)} -m pversus "$@"')

    def run(self, *command, env=None, **options):
        return run([*self.hosts.on(), *command], env=self.env | (env or {}), **{"timeout": 60, **options})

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

    def start(self, host, *command):
        """A daemon, which ends with its host."""
        with open(self.folder / f"{host}-{command[0]}.log", "a") as log:
            streams = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log}
            command = [*self.hosts.on(host), *command]
            self.daemons.append(subprocess.Popen(command, env=ENVIRONMENT | self.env, **streams))

    @contextmanager
    def crashed(self, host):
        self.hosts.halt(host)
        try:
            # The controller would do this itself, but only after SlurmdTimeout.
            self.ask("scontrol", "update", f"nodename={host}", "state=down", "reason=silent")
            yield
        finally:
            self.hosts.boot(host)
            self.start(host, "slurmd", "-D")
            self.ask("scontrol", "update", f"nodename={host}", "state=resume")

    def wait_until_idle(self):
        wait_until(lambda: self.run("sinfo", "-h", "-o", "%T").stdout.split() == ["idle"], self.logs, 60)


@contextmanager
def private_slurm(folder, nodes, mpi):
    if not all(shutil.which(name, path=PATH) for name in ("slurmctld", "slurmd", "sbatch", "munged")):
        unavailable("the daemons of Slurm and munge are not installed")
    if "SLURM_JOB_ID" in os.environ:
        unavailable("this is itself a Slurm job")
    if os.geteuid():
        unavailable("only root can run Slurm's daemons on test hosts")
    folder.chmod(0o700)
    (folder / "state").mkdir()
    (folder / "munge.key").write_bytes(secrets.token_bytes(128))
    (folder / "munge.key").chmod(0o600)
    socket = folder / "munge"
    munge = [f"--{name}-file={folder}/munge.{name}" for name in ("key", "pid", "seed")]

    with required_hosts(nodes) as hosts:
        cluster, first = Cluster(hosts, folder), hosts.names[0]
        values = {"controller": first, "nodes": ",".join(hosts.names), "socket": socket}
        (folder / "slurm.conf").write_text(CONFIGURATION.format(**values, folder=folder, mpi=mpi))
        if (
            cluster.ask("slurmd", "-V").split()[-1] >= "24.05"
        ):  # from which on slurmd asks systemd for a cgroup
            (folder / "cgroup.conf").write_text("CgroupPlugin=disabled\n")
        try:
            # Without --force it insists on a socket that every user can reach.
            cluster.start(first, "munged", "--foreground", "--force", f"--socket={socket}", *munge)
            wait_until(socket.exists, cluster.logs)
            cluster.start(first, "slurmctld", "-D")
            wait_until(lambda: "Running as primary" in cluster.logs(), cluster.logs)
            for host in hosts.names:
                (folder / f"spool-{host}").mkdir()
                cluster.start(host, "slurmd", "-D")
            cluster.wait_until_idle()
            yield cluster
        finally:
            hosts.close()
            for daemon in cluster.daemons:
                daemon.wait(30)
