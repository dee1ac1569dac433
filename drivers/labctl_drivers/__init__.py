"""labctl's instrument drivers.

Public are the names that a module lists in `__all__`; docs/how-to/write-a-driver.md has them. All else is internal.
Nothing is imported here, so that the command line starts quickly.
"""
