"""Measuring noise from sampled blocks.

Matrix products here are one block at a time. A large one would wake the threads of
BLAS, which ignore ``n_threads`` and go on spinning while the kernels need the cores.
"""
