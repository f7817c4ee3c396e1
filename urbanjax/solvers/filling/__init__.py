"""Holes in label maps and photos, filled from the rest of them with no network."""
