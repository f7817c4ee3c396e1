"""Meshes, cameras, rays, atlases and the procedural city. NumPy only."""
