"""The schemas of the bench file, which the bench and the simulator share."""
