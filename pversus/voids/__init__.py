"""Private: from candidates to spheres, voids and their statistics."""
