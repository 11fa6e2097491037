"""Time sklearn-fof against other programs, and write the manual's tables and plots of performance.

Run ``python -m benchmarks --help`` for the options. ``doc/performance.rst`` explains the methods.

A *section* is one benchmark that can be named on the command line; `__main__` lists them. A
*workload* is a named input: points, a linking length and perhaps a periodic box (see `workloads`).
A *program* is one way to do a job, and a *peer* is a program from another project (see `programs`).
`runner` times programs and checks that their results agree, and `report` writes the figures.
"""
