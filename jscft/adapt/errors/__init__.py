"""The error in the free energy, one module for each cause. `estimate` adds them up."""
