"""Private: made-up tracers."""
