"""A Slurm job file: the requeue template, with a layout and a site's header filled in."""

import math
import re
import shlex
from importlib.resources import files

from .layout import USABLE_SHARE, Layout


def _template(name: str) -> str:
    return (files(__package__) / "templates" / f"{name}.sh").read_text("utf-8")


def with_site(job: str, site: str) -> str:
    """A template with the site's #SBATCH lines among its own, and the site's commands at its mark."""
    lines = _template(f"sites/{site}").splitlines(keepends=True)
    header = "".join(line for line in lines if line.startswith("#SBATCH"))
    commands = "".join(line for line in lines if not line.startswith("#SBATCH"))
    job = job.replace("#SBATCH --nodes", f"{header}#SBATCH --nodes", 1)
    job = job.replace("#!/bin/bash", "#!/bin/bash -l", 1)  # a login shell has `module`
    return re.sub(r"(?m)^# SITE.*\n", lambda _: commands, job)


def job_file(layout: Layout, site: str | None, arguments: list[str], name: str) -> str:
    job = _template("requeue").replace("THIS_FILE", shlex.quote(name))
    sizes = {"nodes": layout.nodes, "ntasks-per-node": layout.ranks_per_node, "cpus-per-task": layout.threads}
    for option, value in sizes.items():
        job = re.sub(rf"(?m)^(#SBATCH --{option}=).*", rf"\g<1>{value}", job)
    job = job.replace(' "$@" &', f' {shlex.join(arguments)} "$@" &' if arguments else ' "$@" &')
    if site:
        return with_site(job, site)
    mebibytes = math.ceil(layout.node_bytes / USABLE_SHARE / 2**20)
    job = job.replace("#SBATCH --time", f"#SBATCH --mem={mebibytes}M\n#SBATCH --time", 1)
    return re.sub(r"(?m)^# SITE.*", "# Load modules and activate pversus here, or do so before sbatch.", job)
