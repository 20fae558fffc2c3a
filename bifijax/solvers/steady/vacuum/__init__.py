"""What a flow through openings needs if it expands into a vacuum, or holds a shock."""
