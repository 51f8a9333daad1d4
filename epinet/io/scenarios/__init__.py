"""Scenarios from and to YAML files, with their saved state and their JSON Schema."""
