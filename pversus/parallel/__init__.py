"""Private: ranks, slabs and threads, and how they fail together."""
