"""Selection, projection and error estimates, for any model from z to a pytree."""
