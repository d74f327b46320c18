"""From a `Specification` to the array-level `Program`, and from that to a scaled `Description`."""
