"""Answers and yardsticks that share no code with the library."""
