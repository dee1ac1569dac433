"""Every file that labctl reads or writes."""
