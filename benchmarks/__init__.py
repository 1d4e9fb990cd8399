"""Benchmarks. They print ratios from one run; none of them is a test."""
