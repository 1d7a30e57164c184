"""The machine: compiled kernels, vector instructions, threads and memory."""
