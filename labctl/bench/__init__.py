"""Opens instruments, routes RF paths, sweeps and tunes."""
