"""Other people's files: reading them into recordings, and writing them from recordings."""
