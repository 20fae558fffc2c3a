"""The informed method, which sees z beside the cheap output."""
