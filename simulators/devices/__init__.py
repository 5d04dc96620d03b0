"""Simulated generators, loads, DC links, TCSCs and phase shifters, behind real sockets."""
