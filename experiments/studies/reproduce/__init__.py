"""Recompute what each paper prints. A paper's module has `cases`, `checks` and `charts`."""
