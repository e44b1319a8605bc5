"""Private: the compiled kernels. Their sources are in ext/."""
