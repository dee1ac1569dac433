"""The driver conformance checks, as run on a user's own bench."""
