"""Registration of a scan to a map: voxels, surfels, ICP, and what its result can be trusted for."""
