"""Private: from candidates to spheres and voids."""
