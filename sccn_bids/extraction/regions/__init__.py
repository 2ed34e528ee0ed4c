"""Regions: from atlases, masks and spheres to nodes, and the pairs of them that are tested."""
