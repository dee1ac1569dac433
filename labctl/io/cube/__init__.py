"""Cubes: reading, writing, import and export."""
