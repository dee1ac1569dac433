"""The open instruments, and their safety."""
