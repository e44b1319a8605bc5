"""Private: laying out a job on a cluster, and writing its Slurm file. `templates` links to slurm/."""
