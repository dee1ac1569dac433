"""Fixed networks and antennas: synthesis and analysis, with no I/O."""
