"""The self-contained report.html of any result."""
