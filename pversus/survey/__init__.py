"""Private: a survey's mask, contrast and reconstruction."""
