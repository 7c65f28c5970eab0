"""Solving on the whole interval at once, on ever finer meshes."""
