"""labctl's instrument drivers.

Public, and kept working from release to release, is what a module lists in `__all__`. A module without one is internal.
Nothing is imported here, so that the command line starts quickly.
"""
