"""Integrators and their compiled kernels."""
