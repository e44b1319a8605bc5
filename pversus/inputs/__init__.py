"""Private: reading catalogues and meshes, a file a format."""
