"""Settings: YAML, its layers, the bundled files, and checks against annotations."""
