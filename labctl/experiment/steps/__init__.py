"""The steps that an experiment file can list, one to a module."""
