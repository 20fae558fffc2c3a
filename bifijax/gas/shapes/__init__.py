"""The places of a mesh's edges: graded towards corners, and moved to new dimensions."""
