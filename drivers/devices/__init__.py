"""Drivers for generators, loads, DC links, TCSCs and phase shifters."""
