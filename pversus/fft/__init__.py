"""Private: the distributed real transform."""
