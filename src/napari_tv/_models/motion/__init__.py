"""Motion: optical flow, warping, stabilising and the still background."""
