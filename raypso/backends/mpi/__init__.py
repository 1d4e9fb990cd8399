"""A worker per MPI rank. Rank 0 is also the driver."""
