"""Concave fusion: a local minimum by block coordinate descent, finished by the convex solver."""
