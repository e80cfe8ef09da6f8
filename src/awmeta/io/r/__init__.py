"""Reading objects from a running R session.

rpy2 is imported only when it is needed, because under reticulate it would start a second R.
"""
