"""One module for each command. Each has `register(app)` and defers its heavy imports."""
