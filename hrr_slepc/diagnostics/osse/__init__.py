"""Identical-twin experiments: predicted error reductions beside realised ones."""
