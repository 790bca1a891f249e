"""What the topics' files share: HDF5, atomic writing, names, and text as people save it."""
