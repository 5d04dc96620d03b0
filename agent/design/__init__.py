"""Arming, and the design and verification of plans."""
