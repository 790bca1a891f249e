"""What both sets of features read: a skeletons file, and an eigenworm basis."""
