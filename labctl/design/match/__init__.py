"""Matching networks of up to three parts."""
