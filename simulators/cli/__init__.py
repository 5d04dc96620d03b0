"""The `gridcatch-bench` command."""
