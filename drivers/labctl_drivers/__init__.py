"""labctl's instrument drivers. Nothing is imported here, so that the command line starts quickly."""
