"""Private: from tracers to the density mesh and its spectrum."""
