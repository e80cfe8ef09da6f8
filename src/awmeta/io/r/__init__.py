"""Reading objects from a running R session.

rpy2 is imported only when it is needed. If Python was itself started from R, through the R package
reticulate, importing rpy2 would start a second R.
"""
