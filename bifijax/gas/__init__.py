"""What the user describes: meshes, gases, kernels, walls, problems and units. No numerics."""
