"""Gene names: matching them between studies, mapping them to human symbols, and gene sets."""
