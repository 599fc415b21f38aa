"""Threads, queues and pacing."""
