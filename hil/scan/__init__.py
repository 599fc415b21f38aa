"""From cubes to detections: training data, the scan over range and angle, and merging."""
