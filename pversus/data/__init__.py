"""Private: plain data that every layer shares: grids, tracers, spheres and what a search found."""
