"""Private: sizing a job, laying it out, and writing its Slurm file. `templates` links to slurm/."""
