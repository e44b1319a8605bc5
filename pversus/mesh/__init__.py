"""Private: from tracers to the density mesh."""
