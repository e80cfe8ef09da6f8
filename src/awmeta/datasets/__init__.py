"""Public studies to learn and test with. They are downloaded on first use and then cached.

If the environment variable ``AWMETA_DATA`` names a folder, they are read from there instead.
"""

from .public import colorectal, kang, lung, mouse_metabolism, prostate, reactome

__all__ = ["colorectal", "kang", "lung", "mouse_metabolism", "prostate", "reactome"]
