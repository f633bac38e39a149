"""Poses over time: from TUM, EuRoC and KITTI files, and from a bag's topics or TF."""
