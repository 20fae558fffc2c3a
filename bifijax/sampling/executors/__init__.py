"""Runs on a user's threads, processes or Dask cluster. It is imported only when one is used."""
