"""The steps of an experiment file and their runner."""
