"""YAML files, with errors that name the line and the key."""
