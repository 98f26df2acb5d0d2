"""What a study finds: the catalogue of results, and their means and intervals over drops."""
