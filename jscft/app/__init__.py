"""Case files, runs, sweeps and the command line."""
