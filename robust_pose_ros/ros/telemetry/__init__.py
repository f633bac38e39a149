"""What the nodes publish and a result bag records, built once for both."""
