"""The report: one HTML file, whose scripts are in `templates/report/`."""
