"""The bench: simulated plants, devices and PMUs."""
