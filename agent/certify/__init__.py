"""Stability certificates on the structure-preserving model."""
