"""The analyses that rest on a model's derivatives, and the ways to take those."""
