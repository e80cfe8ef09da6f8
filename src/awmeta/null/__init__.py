"""Null distributions: labelings, pooled ranks, the subset search, the exact AW null, FDR."""
