"""The simulations and tables of Beyaztas, Shang and Saricam."""
