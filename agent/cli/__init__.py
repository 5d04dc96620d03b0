"""The `gridcatch` command."""
