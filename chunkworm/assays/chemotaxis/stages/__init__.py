"""From the tracks of several plates to a folder of chemotaxis tables and plots."""
