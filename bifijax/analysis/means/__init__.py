"""The mean of an expensive model from several cheaper ones."""
