"""Null distributions of the combined statistics: by permutation, exact, or for dependent studies.

A "labeling" is one permutation of a study's sample labels. A study's "pool" holds the statistics of
all its genes under all labelings. V is the adaptively weighted (AW) statistic: the smallest p-value
of Fisher's sum over all subsets of the studies. Steps I to III are those of Li & Tseng (2011): test
each study, find each gene's V, and assess the significance of V.
"""
