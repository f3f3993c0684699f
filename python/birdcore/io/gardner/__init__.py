"""The files of the Gardner lab's MATLAB trainer (Pearre et al. 2017)."""
