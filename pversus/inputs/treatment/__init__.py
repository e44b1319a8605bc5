"""Private: what is done to tracers as they are read: cuts, distortions and reconstruction."""
