"""The reduced free energy F(ω₋), which is the maximum of H over the pressure, and the means to work with it."""
