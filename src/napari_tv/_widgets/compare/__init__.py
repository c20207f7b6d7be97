"""The Compare widget: solvers against each other, or models and weights side by side."""
