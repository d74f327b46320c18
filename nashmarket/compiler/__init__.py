"""From declarations or arrays to a checked `Specification`, and from that to the array-level `Program`."""
