"""The recipe of Pearre et al. (2017)."""
