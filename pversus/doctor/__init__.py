"""Private: what `pversus doctor` looks at and tries."""
