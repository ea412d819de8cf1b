"""Many runs of one case: sweeps and searches, in local processes or on a cluster."""
