"""What all packages use: errors, limits, YAML documents, and checking settings by their types."""
