"""Private: the only modules that call MPI."""
