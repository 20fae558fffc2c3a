"""When a steady solve or its derivative has failed, and why."""
