"""Files to meshes, cameras and arrays, and back."""
