"""Every figure in docs/benchmarks.md. The tests run the ones that are not timed, with fewer draws."""
