"""Private: ready meshes of δ."""
