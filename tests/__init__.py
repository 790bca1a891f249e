"""A regular package, so that it wins over the one of this name that sleap-io installs."""
