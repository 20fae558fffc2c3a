"""Every study of Liu and Zhu's paper, and its eight figures."""
