"""Flows into a vacuum and faster than sound: known answers, and a survey of convergence."""
