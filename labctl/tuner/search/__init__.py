"""The exact search for the best code."""
