"""The eigensolver: the SLEPc search, the inner solver, checkpoints and true residuals."""
