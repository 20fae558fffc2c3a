"""Round and curved shapes, against answers from elsewhere."""
