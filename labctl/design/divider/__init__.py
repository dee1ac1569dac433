"""Power dividers and combiners."""
