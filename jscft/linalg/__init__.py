"""Direct solvers for sums of cell matrices. They know nothing of geometry."""
