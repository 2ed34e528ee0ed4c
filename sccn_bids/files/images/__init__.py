"""Where data lie, on a grid or on surfaces, and the NIfTI, CIFTI and GIFTI files that hold them."""
