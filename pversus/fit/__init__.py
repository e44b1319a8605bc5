"""Private: from batches and templates to the files that victor fits. It uses no MPI."""
