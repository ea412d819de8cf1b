"""The multifrontal solver as C++ kernels that XLA calls, as it calls LAPACK."""
