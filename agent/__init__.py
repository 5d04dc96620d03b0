"""The gridcatch agent."""
