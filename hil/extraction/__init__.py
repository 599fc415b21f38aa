"""Plot extraction: from any detector's candidates to one measured plot for each target."""
