"""Private: what is counted round voids."""
