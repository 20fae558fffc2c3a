"""The store of finished runs, and the test that it is a model's own."""
