"""Cases, their readers, the power flow and the two grid models."""
