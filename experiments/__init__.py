"""The studies behind the manual's figures. Run each as `python -m experiments.NAME`."""
