"""Private: one reader a format. Nothing here calls MPI."""
