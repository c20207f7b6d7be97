"""Kernels, written once, and the CPU and GPU backends that run them."""
