"""Features from skeletons. The modules here serve both sets, Tierpsy's and OpenWorm's."""
