"""The widgets for motion: optical flow, stabilising, and splitting off the background."""
