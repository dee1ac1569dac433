"""A file in and a result out, with no bench."""
