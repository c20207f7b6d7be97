"""The classical solvers for denoising, beside those of `primal_dual`."""
