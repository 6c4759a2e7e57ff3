"""Helpers for PTF tests of segscope's program. docs/ptf.md has an example."""
