"""Site files and snapshots: what the user tells us, checked against the grid."""
