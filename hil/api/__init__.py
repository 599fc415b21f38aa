"""One function for each job. The command line calls only these."""
