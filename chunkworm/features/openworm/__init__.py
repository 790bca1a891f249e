"""The OpenWorm features (Yemini et al. 2013; Javer et al. 2018), with the values that Tierpsy gives them."""
