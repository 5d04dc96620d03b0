"""What an operator sees: the web page, reports, plots and metrics."""
