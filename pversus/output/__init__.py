"""Private: writing results, tables, meshes and checkpoints, whole or not at all."""
