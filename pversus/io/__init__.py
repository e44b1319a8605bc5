"""Private: the files that pversus reads and writes."""
